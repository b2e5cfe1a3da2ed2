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
import { type Offer, chooseOffers, openRegistry } from './registry';
import { readTrustedKeys } from './signature';
import { scopeToken } from './token';

export interface PrebuiltRequest {
  source: Source;
  toolchain: ProbedToolchain;
  /** Those that are acceptable, best first. */
  tools: Tools[];
  /** In order; none means the default registry. */
  registries: string[];
  trustedKeys: string[];
  /** An empty folder, which the caller removes. */
  scratch: string;
}

export interface Provenance {
  registry: string;
  /** The id of the trusted key that signed it; null when no key is trusted. */
  signer: string | null;
}

/** Checks and commits a backend, and may move its files. `load-failed` passes the backend over. */
export type Accept<T> = (files: BackendFiles, provenance: Provenance) => Promise<T>;

export type Fetched<T> = { accepted: T } | { passedOver: string[] };

/** A registry that is out of reach is passed over. One that serves the wrong thing stops the run. */
const UNAVAILABLE: ErrorCode[] = [
  'offline',
  'download-failed',
  'registry-denied',
  'registry-invalid',
];

/** One registry's turn. */
interface Visit {
  /** Null for the default registry. */
  location: Location | null;
  name: string;
  /** Records and reports why, and gives null. */
  passOver: (reason: string, report?: typeof step) => null;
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
  const passOver = (reason: string, report = step): null => {
    passedOver.push(`${name}: ${reason}`);
    report(context, `passing over ${name}: ${reason}`);
    return null;
  };
  return { location, name, passOver };
}

function tolerating(codes: ErrorCode[], visit: Visit): (error: unknown) => null {
  return (error) => {
    if (!(error instanceof RgpuError && codes.includes(error.code))) throw error;
    // The remedy for a backend that does not load is the build that follows.
    return visit.passOver(
      error.code === 'load-failed' ? error.message : `${error.message}; ${error.hint}`,
    );
  };
}

async function offersOf(
  { location, passOver }: Visit,
  wanted: PrebuiltId[],
  http: HttpClient,
  context: Context,
): Promise<Offer[] | null> {
  if (context.offline && location && location.kind !== 'folder') {
    return passOver('it needs the network, which --offline forbids');
  }
  const registry = location
    ? openRegistry(location, http, context)
    : defaultRegistry(http, context);
  const offers = await registry.offers(wanted);
  const hint = location?.kind === 'folder' && location.hostHint;
  if (!offers) return passOver(`it has no ${MANIFEST_FILE}${hint ? `; ${hint}` : ''}`);
  if (!location && offers.length === 0) return passOver('it lists no backends yet', detail);
  const chosen = chooseOffers(offers, wanted);
  return 'reason' in chosen ? passOver(chosen.reason) : chosen;
}
