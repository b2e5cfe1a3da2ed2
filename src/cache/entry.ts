import { join } from 'node:path';
import { isThisSystem, unmetNeeds } from '../dylib/system-libraries';
import {
  type BackendId,
  type Origin,
  type RecipeName,
  compilerId,
  keyOf,
} from '../model/backend-id';
import { isSameCompiler } from '../model/compiler';
import { BACKEND_CRATE, revisionOf } from '../model/source';
import type { Digest } from '../support/hash';
import { dylibName } from '../support/platform';
import { isRecord } from '../support/read';
import type { ProbedToolchain, Toolchain } from '../toolchain/identify';
import { area } from './layout';
import { type Receipt, isComplete, readReceipt } from './receipt';

export const BACKEND_FILE = dylibName(BACKEND_CRATE);

export interface BackendReceipt extends Receipt, BackendId {
  host: string;
  /** Where the toolchain was at the time; only a hint for finding it again. */
  toolchain: { name: string | null; sysroot: string; commit: string | null };
  origin: Origin;
  /** Only a backend that was compiled here has a recipe, and older receipts lack it. */
  recipe?: RecipeName;
  registry: string | null;
  /** The id of the trusted key whose signature was checked. Older receipts lack it. */
  signer?: string | null;
  /** Nobody checked that the file was built from `source`. */
  sourceIsClaimed: boolean;
  installedAt: string;
  /** Needs that Node's libraries did not meet, and rustc's did. Older receipts lack it. */
  metByToolchain?: string[];
  /** The C and C++ libraries with which it was seen to load. Older receipts lack it. */
  system?: Record<string, number>;
  /** What a local checkout held when this was built from it. */
  content?: CheckoutContent | null;
}

export interface CheckoutContent {
  /** The folders of path dependencies outside the checkout, relative to it. */
  outside: string[];
  sha256: string;
}

export interface CachedBackend {
  key: string;
  folder: string;
  /** The dylib, with its digest. */
  path: string;
  digest: Digest;
  receipt: BackendReceipt;
}

export function entryFolder(home: string, id: BackendId): string {
  return area(home, 'backends', compilerId(id.compiler), keyOf(id));
}

export function coresFolder(home: string, key: string): string {
  return area(home, 'cores', key);
}

/** The entry that `folder`'s receipt describes, complete or not. */
export function readEntry(folder: string): CachedBackend | null {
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
export function findEntry(home: string, id: BackendId): CachedBackend | null {
  const entry = readEntry(entryFolder(home, id));
  const isIt =
    entry !== null &&
    revisionOf(entry.receipt.source) === revisionOf(id.source) &&
    isSameCompiler(entry.receipt.compiler, id.compiler) &&
    entry.receipt.tools === id.tools;
  return isIt && isComplete(entry.folder, entry.receipt) ? entry : null;
}

/** What this machine's C and C++ libraries lack for an entry that was made on a newer one. */
export function lackedByMachine({ path, receipt }: CachedBackend): string[] {
  if (isThisSystem(receipt.system ?? {})) return [];
  return unmetNeeds(path).filter((version) => !receipt.metByToolchain?.includes(version));
}

/** A receipt saves asking rustc. */
export function probedByReceipt(toolchain: Toolchain, { receipt }: CachedBackend): ProbedToolchain {
  return { ...toolchain, host: receipt.host, commit: receipt.toolchain.commit };
}
