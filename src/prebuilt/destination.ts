// A registry that is written to: what it holds already, and whether replacing that loses anything.
import { compareGlibc } from '../dylib/system-libraries';
import { type Context, detail } from '../support/context';
import { RgpuError, hasCode, messageOf, toRgpuError } from '../support/errors';
import { withScratch } from '../support/write';
import { type Description, listedCores } from './formats';
import type { HttpClient } from './http/client';
import { difference } from './identity';
import { type FolderLocation, type OciLocation, parseDestination } from './location';
import { openOffer } from './open-offer';
import { type Offer, openRegistry } from './registry';
import { type TrustedKey, readSignature } from './signature';

export type Destination = FolderLocation | OciLocation;

/** What makes one archive of a backend better than another. */
export interface Worth extends Pick<Description, 'glibc' | 'sourceIsClaimed'> {
  cores: string[];
  isSigned: boolean;
}

export interface Held extends Worth {
  offer: Offer;
}

/** For the length of one push. */
export interface Delivery {
  destination: Destination;
  keys: TrustedKey[];
  http: HttpClient;
  scratch: string;
}

/** An archive that fails so serves nobody, and may be replaced by any other. */
export const SPOILT = ['digest-mismatch', 'signature-invalid', 'archive-invalid'];

export function parsePushTarget(text: string, context: Context): Destination {
  const target = parseDestination(text, context);
  if (target.kind !== 'site') return target;
  const message = `${target.name} is a web site, which takes no uploads`;
  const hint = 'publish to a folder that the site serves, or to oci://HOST/REPOSITORY';
  throw new RgpuError('publish-failed', message, hint);
}

/** The transports speak of downloads. */
export function asPublishFailure(cause: unknown): RgpuError {
  const error = toRgpuError(cause);
  if (error.code !== 'download-failed') return error;
  return new RgpuError('publish-failed', error.message, error.hint, { cause });
}

/** Older manifests do not list an archive's cores, so then the archive has to tell. */
export async function coresOf(offer: Offer, scratch: string, context: Context): Promise<string[]> {
  return (
    listedCores(offer.artifact) ??
    withScratch(scratch, async (folder) => {
      const { files } = await openOffer(offer, [], folder, context);
      return files.cores.map(({ name }) => name);
    })
  );
}

/** The usable archive that one of this description would replace. */
export async function findHeld(
  ours: Description,
  { destination, keys, http, scratch }: Delivery,
  context: Context,
): Promise<Held | null> {
  const ignoring =
    (...codes: string[]) =>
    (error: unknown): null => {
      if (!hasCode(error, ...codes)) throw error;
      detail(context, messageOf(error));
      return null;
    };
  // Some registries deny reading a repository that the first push has yet to make.
  const offers = await openRegistry(destination, http, context)
    .offers([ours])
    .catch(ignoring('registry-denied', 'registry-invalid'));
  // A folder keeps an archive for each glibc, and a tag only one.
  const offer = offers?.find(
    ({ artifact }) =>
      difference(artifact, ours) === null &&
      (destination.kind === 'oci' || artifact.glibc === ours.glibc),
  );
  if (!offer) return null;
  const appraise = async (): Promise<Held | null> => {
    if (!(await offer.isIntact())) return null;
    const signature = await offer.readSignature();
    if (keys.length > 0) readSignature(signature, keys, offer.name);
    const { glibc, sourceIsClaimed } = offer.artifact;
    const cores = await coresOf(offer, scratch, context);
    return { offer, glibc, sourceIsClaimed, cores, isSigned: signature !== null };
  };
  return appraise().catch(ignoring(...SPOILT));
}

/** What `a` has and `b` lacks, the weightiest first. */
export function advantageOf(a: Worth, b: Worth): string | null {
  if (a.isSigned && !b.isSigned) return 'is signed';
  if (b.sourceIsClaimed && !a.sourceIsClaimed) return 'was built from its source';
  const reach = compareGlibc(a.glibc, b.glibc);
  // A core takes far less time to build than the backend that an older system would lack.
  if (reach !== 0) return reach < 0 ? 'loads on an older glibc' : null;
  const core = a.cores.find((name) => !b.cores.includes(name));
  return core === undefined ? null : `has the core ${core}`;
}
