// Inspects the registry that `publish` or `--push` writes to: which archive of a backend it already
// has, and whether replacing that archive would lose anything.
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
  /** The names of the precompiled `core` libraries in the archive. */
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

/** The error codes of an archive that nobody can install, which any other archive may replace. */
export const BROKEN_ARCHIVE_CODES = ['digest-mismatch', 'signature-invalid', 'archive-invalid'];

export function parsePushTarget(text: string, context: Context): Destination {
  const target = parseDestination(text, context);
  if (target.kind !== 'site') return target;
  const message = `${target.name} is a web site, which does not accept uploads`;
  const hint = 'publish to a folder that the site serves, or to oci://HOST/REPOSITORY';
  throw new RgpuError('publish-failed', message, hint);
}

/** Converts an error for a push. The HTTP code calls every network failure `download-failed`. */
export function asPublishFailure(cause: unknown): RgpuError {
  const error = toRgpuError(cause);
  if (error.code !== 'download-failed') return error;
  return new RgpuError('publish-failed', error.message, error.hint, { cause });
}

/**
 * Returns the names of the precompiled `core` libraries in an archive. Older manifests do not list
 * them, and then the archive is downloaded to find out.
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

/** Returns the archive that pushing `ours` would replace, or null if there is no usable one. */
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
  // A folder keeps one archive for each glibc version, but an OCI tag holds only one in all.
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
  // glibc outranks cores: rebuilding a core is far quicker than rebuilding a backend that won't
  // load.
  if (glibcOrder !== 0) return glibcOrder < 0 ? 'loads on an older glibc' : null;
  const core = a.cores.find((name) => !b.cores.includes(name));
  return core === undefined ? null : `has the core ${core}`;
}
