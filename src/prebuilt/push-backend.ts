// What `--push` does. It fills a cache for others, so a registry's bad day costs only a warning.
import { join, resolve } from 'node:path';
import type { Source } from '../model/source';
import { type Context, step, throwIfCancelled, warn } from '../support/context';
import { RgpuError, hasCode } from '../support/errors';
import { digestFile } from '../support/hash';
import { readText, statOf } from '../support/read';
import type { BackendFiles } from './archive/layout';
import {
  type Delivery,
  type Destination,
  type Held,
  SPOILT,
  type Worth,
  advantageOf,
  asPublishFailure,
  findHeld,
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

/** A CI secret that a job may not read comes out as empty text. */
function isBlankFile(path: string): boolean {
  const stats = statOf(path);
  return !!stats?.isFile() && stats.size <= LIMITS.smallFile && readText(path)?.trim() === '';
}

/** Null when there is no key to sign with. Throws what no later run would get past either. */
function planPush(source: Source, request: PushRequest, context: Context): Plan | null {
  const { sign } = request;
  const destination = parsePushTarget(request.location, context);
  requireRevision(source);
  const keys = readTrustedKeys(request.trustedKeys, context);
  if (sign === undefined && keys.length > 0) {
    const message = `--push would share an unsigned backend, and whoever trusts ${idsOf(keys)} would stop on it`;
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

/** The public half of the key that signs, which must be a trusted one if there are any. */
async function ownKey({ sign, keys }: Plan, context: Context): Promise<TrustedKey | null> {
  if (sign === undefined) return null;
  const own = await publicKeyOf(findSigner(sign, context), context);
  if (keys.length === 0 || keys.some(({ key }) => key.equals(own.key))) return own;
  const message = `--sign names the key ${own.id}, and whoever trusts only ${idsOf(keys)} would stop on its signature`;
  const hint = 'sign with a trusted key, or trust this one too with --trusted-key';
  throw new RgpuError('sign-failed', message, hint);
}

export async function checkPush(
  source: Source,
  request: PushRequest,
  context: Context,
): Promise<void> {
  const plan = planPush(source, request, context);
  if (plan) await ownKey(plan, context);
}

/** `download` says where the backend came from, unless it was built or adopted here. */
export async function pushBackend(
  files: BackendFiles,
  download: Provenance | null,
  request: PushRequest,
  context: Context,
): Promise<void> {
  const plan = planPush(files.source, request, context);
  if (!plan) return;
  // Plain HTTP endangers those who download, and they decide that for themselves.
  const http = new HttpClient(true, context);
  try {
    await withPrivateFolder((scratch) =>
      pushWhatLacks(files, download, { ...plan, http, scratch }, context),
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

/** The held archive's files, if they are of the same dylib and so fit together with ours. */
async function openTwin(
  held: Held,
  dylib: string,
  keys: TrustedKey[],
  scratch: string,
  context: Context,
): Promise<OpenedOffer['files'] | null> {
  try {
    const { files } = await openOffer(held.offer, keys, scratch, context);
    const [theirs, ours] = await Promise.all([digestFile(files.dylib), digestFile(dylib)]);
    return theirs.sha256 === ours.sha256 ? files : null;
  } catch (error) {
    if (hasCode(error, ...SPOILT)) return null;
    throw error;
  }
}

async function pushWhatLacks(
  cached: BackendFiles,
  download: Provenance | null,
  delivery: Plan & Delivery,
  context: Context,
): Promise<void> {
  const { destination, keys, sign, scratch } = delivery;
  const worthOf = (files: BackendFiles): Worth => ({
    ...describeBackend(files),
    cores: files.cores.map(({ name }) => name),
    isSigned: sign !== undefined,
  });
  const held = await findHeld(describeBackend(cached), delivery, context);
  if (held && advantageOf(worthOf(cached), held) === null) {
    return step(context, `${destination.name} has the backend already`);
  }

  // Our signature goes only on what was made here, or was signed by a key that we trust.
  const own = await ownKey(delivery, context);
  const vouching = own ? [...keys, own] : [];
  const twin = held && (await openTwin(held, cached.dylib, vouching, scratch, context));
  const isVouchedFor =
    download === null ||
    vouching.some(({ id }) => id === download.signer) ||
    (twin !== null && download.registry === destination.name);
  if (own && !isVouchedFor) {
    const message = `it came from ${download.registry} without a trusted signature, so it is not signed`;
    throw new RgpuError('publish-failed', message, 'build it here with --from-source');
  }
  const cores = new Map([...cached.cores, ...(twin?.cores ?? [])].map((it) => [it.name, it]));
  const sourceIsClaimed = cached.sourceIsClaimed && (twin?.sourceIsClaimed ?? true);
  const files = { ...cached, sourceIsClaimed, cores: [...cores.values()] };
  const loss = held && advantageOf(held, worthOf(files));
  if (loss) return warn(context, `${destination.name} keeps its own archive, which ${loss}`);

  const out = join(scratch, 'pack');
  await packBackend(files, { out, sign }, context);
  await deliverFolder(out, delivery, context);
  step(context, `shared the backend at ${destination.name}${own ? `, signed by ${own.id}` : ''}`);
}
