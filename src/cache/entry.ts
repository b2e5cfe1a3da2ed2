import { join } from 'node:path';
import type { Tools } from '../prebuilt/backend-files';
import { BACKEND_CRATE, type Source, revisionOf } from '../source/source';
import type { Digest } from '../support/digest';
import { dylibName } from '../support/platform';
import { isRecord } from '../support/read';
import { shortHash } from '../support/short-hash';
import { type CompilerIdentity, isSameCompiler, releaseOf } from '../toolchain/toolchain';
import { area } from './layout';
import { type Receipt, isComplete, readReceipt } from './receipt';
import { unmetNeeds } from '../dylib/system-libraries';

export const BACKEND_FILE = dylibName(BACKEND_CRATE);

/** Everything that makes backends differ. The compiler's identity implies the host. */
export interface Identity {
  source: Source;
  compiler: CompilerIdentity;
  tools: Tools;
}

export type Origin = 'built' | 'prebuilt' | 'file';

export interface BackendReceipt extends Receipt, Identity {
  host: string;
  /** Where the toolchain was at the time; only a hint for finding it again. */
  toolchain: { name: string | null; sysroot: string; commit: string | null };
  origin: Origin;
  registry: string | null;
  /** The id of the trusted key whose signature was checked. Older receipts lack it. */
  signer?: string | null;
  /** Nobody checked that the file was built from `source`. */
  sourceIsClaimed: boolean;
  installedAt: string;
  /** Needs that Node's libraries did not meet, and rustc's did. Older receipts lack it. */
  metByToolchain?: string[];
  /** What a local checkout held when this was built from it. */
  content?: CheckoutContent | null;
}

export interface CheckoutContent {
  /** The folders of path dependencies outside the checkout, relative to it. */
  outside: string[];
  sha256: string;
}

export interface Entry {
  key: string;
  folder: string;
  /** The dylib, with its digest. */
  path: string;
  digest: Digest;
  receipt: BackendReceipt;
}

function fileSafe(text: string): string {
  return text.replace(/[^\w.-]/g, '_').slice(0, 24);
}

export function compilerId(compiler: CompilerIdentity): string {
  const hash = shortHash(compiler.version, compiler.driver, compiler.machine);
  return `${fileSafe(releaseOf(compiler))}-${hash.slice(0, 8)}`;
}

export function sourceLabel(source: Source): string {
  if (source.kind === 'registry') return fileSafe(source.version);
  return source.kind === 'git' ? `git-${source.commit.slice(0, 8)}` : 'path';
}

export function keyOf({ source, compiler, tools }: Identity): string {
  const { version, driver, machine } = compiler;
  return `${sourceLabel(source)}-${shortHash(revisionOf(source), version, driver, machine, tools)}`;
}

export function entryFolder(home: string, identity: Identity): string {
  return area(home, 'backends', compilerId(identity.compiler), keyOf(identity));
}

export function coresFolder(home: string, key: string): string {
  return area(home, 'cores', key);
}

/** The entry that `folder`'s receipt describes, complete or not. */
export function readEntry(folder: string): Entry | null {
  const receipt = readReceipt<BackendReceipt>(folder);
  const digest = receipt?.files[BACKEND_FILE];
  if (!receipt || !digest || ![receipt.source, receipt.toolchain].every(isRecord)) return null;
  try {
    return { key: keyOf(receipt), folder, path: join(folder, BACKEND_FILE), digest, receipt };
  } catch {
    // A field that the key is made of is missing.
    return null;
  }
}

/** Looks in one place, however many entries there are. */
export function findEntry(home: string, identity: Identity): Entry | null {
  const entry = readEntry(entryFolder(home, identity));
  const isIt =
    entry !== null &&
    revisionOf(entry.receipt.source) === revisionOf(identity.source) &&
    isSameCompiler(entry.receipt.compiler, identity.compiler) &&
    entry.receipt.tools === identity.tools;
  return isIt && isComplete(entry.folder, entry.receipt) ? entry : null;
}

/** What this machine's C and C++ libraries lack for an entry that was made on a newer one. */
export function lackedByMachine({ path, receipt }: Entry): string[] {
  return unmetNeeds(path).filter((version) => !receipt.metByToolchain?.includes(version));
}
