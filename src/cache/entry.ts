// Finds and reads the backends in the cache. Each is a folder with the dylib and its receipt.
import { join } from 'node:path';
import * as v from 'valibot';
import { isThisSystem, unmetNeeds } from '../dylib/system-libraries';
import { type BackendId, compilerId, keyOf } from '../model/backend-id';
import { isSameCompiler } from '../model/compiler';
import { BACKEND_CRATE, CRATES_IO, type Source, revisionOf } from '../model/source';
import type { Digest } from '../support/hash';
import { dylibName } from '../support/platform';
import type { ProbedToolchain, Toolchain } from '../toolchain/identify';
import { area } from './layout';
import { RECEIPT_FIELDS, isComplete, readReceipt } from './receipt';

export const BACKEND_FILE = dylibName(BACKEND_CRATE);

const TEXT_OR_NULL = v.nullish(v.string(), null);

/** A `Source`, as receipts and notes store it. */
export const STORED_SOURCE: v.GenericSchema<unknown, Source> = v.union([
  v.object({ kind: v.literal(CRATES_IO), version: v.string() }),
  v.object({ kind: v.literal('git'), url: v.string(), commit: v.string(), version: TEXT_OR_NULL }),
  v.object({ kind: v.literal('path'), path: v.string(), version: TEXT_OR_NULL }),
]);

const CHECKOUT_CONTENT = v.object({
  /** The folders of path dependencies outside the checkout, relative to it. */
  outside: v.array(v.string()),
  /** The digest of the files in the checkout and in those folders. */
  sha256: v.string(),
});

/** The fields from `recipe` on were added later, so older receipts lack them. */
const BACKEND_RECEIPT = v.object({
  ...RECEIPT_FIELDS,
  source: STORED_SOURCE,
  compiler: v.object({ version: v.string(), driver: v.string(), machine: v.string() }),
  tools: v.picklist(['compiled', 'installed']),
  host: v.string(),
  /** Where the toolchain was during the install. It may have moved since. */
  toolchain: v.object({ name: TEXT_OR_NULL, sysroot: v.string(), commit: TEXT_OR_NULL }),
  origin: v.picklist(['built', 'prebuilt', 'file']),
  /** The registry that a prebuilt backend came from. */
  registry: TEXT_OR_NULL,
  /** True when nothing shows that the dylib was built from `source`, as with `--from-file`. */
  sourceIsClaimed: v.boolean(),
  installedAt: v.string(),
  /** `fast` or `plain`, for a backend that we compiled. A later release may know more recipes. */
  recipe: v.optional(v.string()),
  /** The id of the trusted key whose signature was checked. */
  signer: v.nullish(v.string()),
  /**
   * The symbol versions, such as GLIBCXX_3.4.32, that the backend needs and Node's C and C++
   * libraries lacked. rustc loaded the backend all the same, so the toolchain brings its own.
   */
  metByToolchain: v.optional(v.array(v.string())),
  /**
   * The sizes, by path, of the C and C++ libraries on the machine where rustc loaded the backend.
   */
  system: v.optional(v.record(v.string(), v.number())),
  /** What a local checkout held when the backend was built from it. */
  content: v.nullish(CHECKOUT_CONTENT),
});

export type BackendReceipt = v.InferOutput<typeof BACKEND_RECEIPT>;
export type CheckoutContent = v.InferOutput<typeof CHECKOUT_CONTENT>;

export interface CachedBackend {
  key: string;
  folder: string;
  /** The path of the dylib. */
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

/** The backend that the receipt in `folder` describes. Its dylib may be missing or damaged. */
export function readEntry(folder: string): CachedBackend | null {
  const receipt = readReceipt(folder, BACKEND_RECEIPT);
  const digest = receipt?.files[BACKEND_FILE];
  if (!receipt || !digest) return null;
  return { key: keyOf(receipt), folder, path: join(folder, BACKEND_FILE), digest, receipt };
}

/**
 * Null unless this backend is cached and complete. The folder's name is only a short hash of the
 * id, so the id is also compared with the receipt.
 */
export function findEntry(home: string, id: BackendId): CachedBackend | null {
  const backend = readEntry(entryFolder(home, id));
  const matches =
    backend !== null &&
    revisionOf(backend.receipt.source) === revisionOf(id.source) &&
    isSameCompiler(backend.receipt.compiler, id.compiler) &&
    backend.receipt.tools === id.tools;
  return matches && isComplete(backend.folder, backend.receipt) ? backend : null;
}

/**
 * The symbol versions that the backend needs and this machine's C and C++ libraries lack. That
 * happens when the cache was filled on a machine with newer libraries.
 */
export function lackedByMachine({ path, receipt }: CachedBackend): string[] {
  if (isThisSystem(receipt.system ?? {})) return [];
  return unmetNeeds(path).filter((version) => !receipt.metByToolchain?.includes(version));
}

/** Takes the toolchain's host and commit from the receipt, which saves running `rustc -vV`. */
export function probedByReceipt(toolchain: Toolchain, { receipt }: CachedBackend): ProbedToolchain {
  return { ...toolchain, host: receipt.host, commit: receipt.toolchain.commit };
}
