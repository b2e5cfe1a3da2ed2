// Inspects the destination, the registry of prebuilt backends that `publish` or `--push` writes to.
// This file finds which archive of a backend the destination already has, and whether replacing
// that archive would lose anything. An `Offer` is one archive that a registry lists.
import { compareGlibc } from '../dylib/system-libraries';
import { type Context, detail } from '../support/context';
import { RgpuError, hasCode, messageOf, toRgpuError } from '../support/errors';
import { withScratch } from '../support/write';
import { type Description, listedCores } from './formats';
import type { HttpClient } from './http/client';
import { difference } from './identity';
import { type FolderLocation, type OciLocation, parseDestination } from './location';
import { openOffer } from './open-offer';
import { openRegistry } from './registry';
import type { Offer } from './offer';
import { type TrustedKey, readSignature } from './signature';

export type Destination = FolderLocation | OciLocation;

/** The properties that make one archive of a backend better than another of the same backend. */
export interface ArchiveQuality extends Pick<Description, 'glibc' | 'sourceIsClaimed'> {
  /** The names of the builds of Rust's `core` library, precompiled for SPIR-V, in the archive. */
  cores: string[];
  isSigned: boolean;
}

/** An archive that the destination already has. */
export interface ExistingArchive extends ArchiveQuality {
  offer: Offer;
}

/** The state that the steps of one push share. `scratch` is a temporary folder. */
export interface PushSession {
  destination: Destination;
  keys: TrustedKey[];
  http: HttpClient;
  scratch: string;
}

/**
 * The error codes which show that an existing archive is damaged or wrongly signed. Nobody can
 * install such an archive, so a push may always replace it.
 */
export const BROKEN_ARCHIVE_CODES = ['digest-mismatch', 'signature-invalid', 'archive-invalid'];

export function parsePushTarget(text: string, context: Context): Destination {
  const target = parseDestination(text, context);
  if (target.kind !== 'site') return target;
  const message = `${target.name} is a web site, which does not accept uploads`;
  const hint = 'publish to a folder that the site serves, or to oci://HOST/REPOSITORY';
  throw new RgpuError('publish-failed', message, hint);
}

/**
 * Converts an error that happened during a push. The HTTP client gives every network failure the
 * code `download-failed`, even in an upload, so that code is changed to `publish-failed`.
 */
export function asPublishFailure(cause: unknown): RgpuError {
  const error = toRgpuError(cause);
  if (error.code !== 'download-failed') return error;
  return new RgpuError('publish-failed', error.message, error.hint, { cause });
}

/**
 * Returns the names of the precompiled `core` libraries in an archive. If the archive's entry in
 * the registry's manifest.json does not list them, the archive is downloaded to find out.
 */
export async function coresOf(offer: Offer, scratch: string, context: Context): Promise<string[]> {
  return (
    listedCores(offer.artifact) ??
    withScratch(scratch, async (folder) => {
      const { files } = await openOffer(offer, [], folder, context);
      return files.cores.map(({ name }) => name);
    })
  );
}

/**
 * Returns the destination's archive that a push of the backend `ours` would replace. Returns null
 * if there is no such archive, or if it is damaged or lacks a required signature.
 */
export async function findExisting(
  ours: Description,
  { destination, keys, http, scratch }: PushSession,
  context: Context,
): Promise<ExistingArchive | null> {
  const ignoring =
    (...codes: string[]) =>
    (error: unknown): null => {
      if (!hasCode(error, ...codes)) throw error;
      detail(context, messageOf(error));
      return null;
    };
  // Some registries deny read access to a repository until the first push has created it.
  const offers = await openRegistry(destination, http, context)
    .offers([ours])
    .catch(ignoring('registry-denied', 'registry-invalid'));
  // A registry folder keeps a separate archive of a backend for each required glibc version. An OCI
  // repository keeps one archive of a backend, so there a push replaces it whatever its glibc.
  const offer = offers?.find(
    ({ artifact }) =>
      difference(artifact, ours) === null &&
      (destination.kind === 'oci' || artifact.glibc === ours.glibc),
  );
  if (!offer) return null;
  const inspect = async (): Promise<ExistingArchive | null> => {
    if (!(await offer.isIntact())) return null;
    const signature = await offer.readSignature();
    if (keys.length > 0) readSignature(signature, keys, offer.name);
    const { glibc, sourceIsClaimed } = offer.artifact;
    const cores = await coresOf(offer, scratch, context);
    return { offer, glibc, sourceIsClaimed, cores, isSigned: signature !== null };
  };
  return inspect().catch(ignoring(...BROKEN_ARCHIVE_CODES));
}

/**
 * Returns the most important way in which `a` is better than `b`, or null if there is none. The
 * text completes a sentence such as "keeping the archive, which …".
 */
export function advantageOf(a: ArchiveQuality, b: ArchiveQuality): string | null {
  if (a.isSigned && !b.isSigned) return 'is signed';
  if (b.sourceIsClaimed && !a.sourceIsClaimed) return 'was built from its source';
  const glibcOrder = compareGlibc(a.glibc, b.glibc);
  // The glibc version matters more than the precompiled `core` libraries. A user who lacks one of
  // those can compile it quickly, but one whose glibc is too old must compile the whole backend.
  if (glibcOrder !== 0) return glibcOrder < 0 ? 'loads on an older glibc' : null;
  const core = a.cores.find((name) => !b.cores.includes(name));
  return core === undefined ? null : `has the core ${core}`;
}
