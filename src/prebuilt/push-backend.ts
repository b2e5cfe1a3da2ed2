// Implements `--push`, which uploads an installed backend to a registry of prebuilt backends. The
// install has succeeded by the time of the upload, so a failure of the registry is only a warning.
import { join, resolve } from 'node:path';
import type { Source } from '../model/source';
import { type Context, step, throwIfCancelled, warn } from '../support/context';
import { RgpuError, hasCode } from '../support/errors';
import { digestFile } from '../support/hash';
import { readText, statOf } from '../support/read';
import type { BackendFiles } from './archive/layout';
import {
  type PushSession,
  type Destination,
  type ExistingArchive,
  BROKEN_ARCHIVE_CODES,
  type ArchiveQuality,
  advantageOf,
  asPublishFailure,
  findExisting,
  parsePushTarget,
} from './destination';
import type { Provenance } from './fetch-prebuilt';
import { HttpClient } from './http/client';
import { LIMITS } from './integrity';
import { withPrivateFolder } from './local-files';
import { type OpenedOffer, openOffer } from './open-offer';
import { describeBackend, packBackend, requireRevision } from './pack';
import { deliverFolder } from './publish';
import { findSigner, publicKeyOf } from './sign';
import { type TrustedKey, readTrustedKeys } from './signature';

export interface PushRequest {
  location: string;
  /** The file of a minisign secret key. */
  sign: string | undefined;
  trustedKeys: string[];
}

interface Plan {
  destination: Destination;
  keys: TrustedKey[];
  sign: string | undefined;
}

/** Detects an empty key file, which is what a CI job gets when it may not read the secret. */
function isBlankFile(path: string): boolean {
  const stats = statOf(path);
  return !!stats?.isFile() && stats.size <= LIMITS.smallFile && readText(path)?.trim() === '';
}

/**
 * Checks the push options, and throws for mistakes that would fail on every run. Returns null,
 * after a warning, if the secret key's file is empty and the push should be skipped.
 */
function planPush(source: Source, request: PushRequest, context: Context): Plan | null {
  const { sign } = request;
  const destination = parsePushTarget(request.location, context);
  requireRevision(source);
  const keys = readTrustedKeys(request.trustedKeys, context);
  if (sign === undefined && keys.length > 0) {
    const message = `--push would share an unsigned backend, and whoever trusts ${idsOf(keys)} would refuse it`;
    throw new RgpuError('usage', message, 'add --sign SECRET_KEY_FILE, or leave out --push');
  }
  if (sign === undefined) return { destination, keys, sign };
  if (isBlankFile(resolve(context.cwd, sign))) {
    warn(context, `nothing is shared at ${destination.name}: the secret key ${sign} is empty`);
    return null;
  }
  findSigner(sign, context);
  return { destination, keys, sign };
}

function idsOf(keys: TrustedKey[]): string {
  return keys.map(({ id }) => id).join(' or ');
}

/**
 * Returns the public half of the signing key, or null if the push is unsigned. Throws if the user
 * has trusted keys and this key is not among them.
 */
async function ownKey({ sign, keys }: Plan, context: Context): Promise<TrustedKey | null> {
  if (sign === undefined) return null;
  const own = await publicKeyOf(findSigner(sign, context), context);
  if (keys.length === 0 || keys.some(({ key }) => key.equals(own.key))) return own;
  const message = `--sign names the key ${own.id}, and whoever trusts only ${idsOf(keys)} would refuse its signature`;
  const hint = 'sign with a trusted key, or trust this one too with --trusted-key';
  throw new RgpuError('sign-failed', message, hint);
}

/** Checks the push options and the signing key, so that a mistake is found before a long build. */
export async function checkPush(
  source: Source,
  request: PushRequest,
  context: Context,
): Promise<void> {
  const plan = planPush(source, request, context);
  if (plan) await ownKey(plan, context);
}

/**
 * Pushes a backend. `download` names the registry that the backend came from and the key that
 * signed it. It is null for a backend that was not downloaded.
 */
export async function pushBackend(
  files: BackendFiles,
  download: Provenance | null,
  request: PushRequest,
  context: Context,
): Promise<void> {
  const plan = planPush(files.source, request, context);
  if (!plan) return;
  // This client may use plain HTTP even without trusted keys. Tampering would harm those who
  // download, and they refuse plain HTTP unless they check signatures.
  const http = new HttpClient(true, context);
  try {
    await withPrivateFolder((scratch) =>
      pushIfBetter(files, download, { ...plan, http, scratch }, context),
    );
  } catch (cause) {
    throwIfCancelled(context);
    if (hasCode(cause, 'sign-failed', 'usage')) throw cause;
    const { message, hint } = asPublishFailure(cause);
    warn(context, `the backend is not shared at ${plan.destination.name}: ${message}; ${hint}`);
  } finally {
    await http.close();
  }
}

/**
 * Unpacks the archive that the destination already has, and returns its files if its dylib is
 * identical to `dylib`, the one being pushed. Only then may the archive's precompiled `core`
 * libraries be carried over into the new archive. Returns null otherwise.
 */
async function openIfSameDylib(
  existing: ExistingArchive,
  dylib: string,
  keys: TrustedKey[],
  scratch: string,
  context: Context,
): Promise<OpenedOffer['files'] | null> {
  try {
    const { files } = await openOffer(existing.offer, keys, scratch, context);
    const [theirs, ours] = await Promise.all([digestFile(files.dylib), digestFile(dylib)]);
    return theirs.sha256 === ours.sha256 ? files : null;
  } catch (error) {
    if (hasCode(error, ...BROKEN_ARCHIVE_CODES)) return null;
    throw error;
  }
}

async function pushIfBetter(
  cached: BackendFiles,
  download: Provenance | null,
  session: Plan & PushSession,
  context: Context,
): Promise<void> {
  const { destination, keys, sign, scratch } = session;
  const qualityOf = (files: BackendFiles): ArchiveQuality => ({
    ...describeBackend(files),
    cores: files.cores.map(({ name }) => name),
    isSigned: sign !== undefined,
  });
  const existing = await findExisting(describeBackend(cached), session, context);
  if (existing && advantageOf(qualityOf(cached), existing) === null) {
    return step(context, `${destination.name} has the backend already`);
  }

  // We sign a downloaded backend only if a trusted key, or the signing key itself, has already
  // signed it. A backend that was not downloaded may always be signed.
  const own = await ownKey(session, context);
  const trusted = own ? [...keys, own] : [];
  const sameDylib =
    existing && (await openIfSameDylib(existing, cached.dylib, trusted, scratch, context));
  const isTrusted =
    download === null ||
    trusted.some(({ id }) => id === download.signer) ||
    (sameDylib !== null && download.registry === destination.name);
  if (own && !isTrusted) {
    const message = `it came from ${download.registry} without a trusted signature, so it is not signed`;
    throw new RgpuError('publish-failed', message, 'build it here with --from-source');
  }
  const cores = new Map([...cached.cores, ...(sameDylib?.cores ?? [])].map((it) => [it.name, it]));
  const sourceIsClaimed = cached.sourceIsClaimed && (sameDylib?.sourceIsClaimed ?? true);
  const files = { ...cached, sourceIsClaimed, cores: [...cores.values()] };
  const loss = existing && advantageOf(existing, qualityOf(files));
  if (loss) return warn(context, `${destination.name} keeps its own archive, which ${loss}`);

  const out = join(scratch, 'pack');
  await packBackend(files, { out, sign }, context);
  await deliverFolder(out, session, context);
  step(context, `shared the backend at ${destination.name}${own ? `, signed by ${own.id}` : ''}`);
}
