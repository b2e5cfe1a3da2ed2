// Searches registries in order for a prebuilt Rust-GPU backend, and downloads the first usable one.
// A registry is a folder, a web site or an OCI repository that holds archives of backends.

import type { Tools } from '../model/backend-id';
import type { Source } from '../model/source';
import { type Context, detail, step } from '../support/context';
import type { ErrorCode } from '../support/error-codes';
import { RgpuError, toRgpuError } from '../support/errors';
import { withScratch } from '../support/write';
import type { ProbedToolchain } from '../toolchain/identify';
import type { BackendFiles } from './archive/layout';
import { DEFAULT_REGISTRY, defaultRegistry } from './file-registry';
import { HttpClient } from './http/client';
import { type PrebuiltId, sharedRevision } from './identity';
import { type Location, MANIFEST_FILE, parseLocation } from './location';
import { openOffer } from './open-offer';
import { chooseOffers, openRegistry } from './registry';
import type { Offer } from './offer';
import { readTrustedKeys } from './signature';
import { scopeToken } from './token';

export interface PrebuiltRequest {
  source: Source;
  toolchain: ProbedToolchain;
  /**
   * Which kinds of backend are acceptable, with the preferred kind first. A `compiled` backend has
   * SPIRV-Tools linked into it, and an `installed` one runs the SPIRV-Tools programs on `PATH`.
   */
  tools: Tools[];
  /** The registries to search, in order. An empty list means the default registry. */
  registries: string[];
  trustedKeys: string[];
  /** An empty folder for downloads, which the caller removes afterwards. */
  scratch: string;
}

export interface Provenance {
  registry: string;
  /** The id of the trusted key that signed the archive, or null if the user trusts no key. */
  signer: string | null;
}

/**
 * A callback that verifies a downloaded backend and stores it in the cache. It may move the files.
 * If it throws `load-failed`, that backend is skipped and the search continues.
 */
export type Accept<T> = (files: BackendFiles, provenance: Provenance) => Promise<T>;

/**
 * Either the value that the `Accept` callback returned for a backend, or, if no backend was
 * accepted, the reasons why the registries and their archives were skipped.
 */
export type Fetched<T> = { accepted: T } | { passedOver: string[] };

/**
 * The error codes that make the search skip a registry or an archive and go on. Any other error,
 * such as a wrong digest or signature, ends the search and is thrown to the caller.
 */
const UNAVAILABLE: ErrorCode[] = [
  'offline',
  'download-failed',
  'registry-denied',
  'registry-invalid',
];

/** One registry that is being searched. */
interface Visit {
  /** The registry's location, or null for the default registry. */
  location: Location | null;
  name: string;
  /** Records and reports the reason for skipping the registry or one of its archives. */
  skip: (reason: string, report?: typeof step) => null;
}

export async function fetchPrebuilt<T>(
  request: PrebuiltRequest,
  accept: Accept<T>,
  context: Context,
): Promise<Fetched<T>> {
  const http = new HttpClient(request.trustedKeys.length > 0, context);
  try {
    return await search(request, accept, http, scopeToken(request.registries, context));
  } catch (error) {
    throw toRgpuError(error);
  } finally {
    await http.close();
  }
}

async function search<T>(
  request: PrebuiltRequest,
  accept: Accept<T>,
  http: HttpClient,
  context: Context,
): Promise<Fetched<T>> {
  const keys = readTrustedKeys(request.trustedKeys, context);
  const locations = request.registries.map((text) => parseLocation(text, context));
  const source = sharedRevision(request.source);
  if (!source) return { passedOver: ['no registry has backends of a local checkout'] };
  const { compiler, host } = request.toolchain;
  const wanted = request.tools.map((tools) => ({ source, compiler, host, tools }));
  const passedOver: string[] = [];

  for (const location of locations.length > 0 ? locations : [null]) {
    const visit = visitTo(location, passedOver, context);
    const unavailable = tolerating(UNAVAILABLE, visit);
    for (const offer of (await offersOf(visit, wanted, http, context).catch(unavailable)) ?? []) {
      const outcome = await withScratch(request.scratch, async (folder) => {
        const opened = await openOffer(offer, keys, folder, context).catch(unavailable);
        if (!opened) return null;
        const files = { ...opened.files, source: request.source };
        const accepting = accept(files, { registry: visit.name, signer: opened.signer });
        return accepting.then((accepted) => ({ accepted }), tolerating(['load-failed'], visit));
      });
      if (outcome) return outcome;
    }
  }
  return { passedOver };
}

function visitTo(location: Location | null, passedOver: string[], context: Context): Visit {
  const name = location?.name ?? DEFAULT_REGISTRY;
  const skip = (reason: string, report = step): null => {
    passedOver.push(`${name}: ${reason}`);
    report(context, `skipping ${name}: ${reason}`);
    return null;
  };
  return { location, name, skip };
}

function tolerating(codes: ErrorCode[], visit: Visit): (error: unknown) => null {
  return (error) => {
    if (!(error instanceof RgpuError && codes.includes(error.code))) throw error;
    // The hint of a `load-failed` error says to build the backend from source. It is left out,
    // because that is what happens anyway if the search finds nothing.
    return visit.skip(
      error.code === 'load-failed' ? error.message : `${error.message}; ${error.hint}`,
    );
  };
}

async function offersOf(
  { location, skip }: Visit,
  wanted: PrebuiltId[],
  http: HttpClient,
  context: Context,
): Promise<Offer[] | null> {
  if (context.offline && location && location.kind !== 'folder') {
    return skip('it needs the network, which --offline forbids');
  }
  const registry = location
    ? openRegistry(location, http, context)
    : defaultRegistry(http, context);
  const offers = await registry.offers(wanted);
  const hint = location?.kind === 'folder' && location.hostHint;
  if (!offers) return skip(`it has no ${MANIFEST_FILE}${hint ? `; ${hint}` : ''}`);
  if (!location && offers.length === 0) return skip('it lists no backends yet', detail);
  const chosen = chooseOffers(offers, wanted);
  return 'reason' in chosen ? skip(chosen.reason) : chosen;
}
