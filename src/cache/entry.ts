// Finds and reads the backends in the cache. Each is a folder, called an entry, with the dylib and
// its receipt: a JSON file that records what the dylib was built from, how it was obtained, and its
// size and digest.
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

/** The schema of a `Source`, which says where Rust-GPU comes from, in the cache's JSON files. */
export const STORED_SOURCE: v.GenericSchema<unknown, Source> = v.union([
  v.object({ kind: v.literal(CRATES_IO), version: v.string() }),
  v.object({ kind: v.literal('git'), url: v.string(), commit: v.string(), version: TEXT_OR_NULL }),
  v.object({ kind: v.literal('path'), path: v.string(), version: TEXT_OR_NULL }),
]);

const CHECKOUT_CONTENT = v.object({
  /** The folders of path dependencies outside a local Rust-GPU checkout, relative to it. */
  outside: v.array(v.string()),
  /** One digest of all files in the checkout and in the `outside` folders. */
  sha256: v.string(),
});

/**
 * Older releases of rgpu-toolchain do not write the fields from `recipe` on, so those are optional.
 */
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
  /**
   * True when nothing shows that the dylib was built from `source`, as when the user supplied it
   * with `install --from-file`.
   */
  sourceIsClaimed: v.boolean(),
  installedAt: v.string(),
  /**
   * How we compiled the backend, if we did: `plain` is cargo's ordinary release build, and `fast`
   * is a build tuned to take less time. Any string is accepted, since a later release may add more.
   */
  recipe: v.optional(v.string()),
  /**
   * A registry may sign its prebuilt backends, and the user may list public keys to trust. This is
   * the id of the key that verified the download's signature, if one was verified.
   */
  signer: v.nullish(v.string()),
  /**
   * The symbol versions, such as GLIBCXX_3.4.32, that the backend needs and that the system's C and
   * C++ libraries lacked during the install. rustc loaded the backend all the same, so the
   * toolchain must bring its own libraries that define them.
   */
  metByToolchain: v.optional(v.array(v.string())),
  /**
   * The sizes, by path, of the system's C and C++ libraries during the install, when rustc loaded
   * the backend as a test. While the sizes are the same, the backend is assumed still to load.
   */
  system: v.optional(v.record(v.string(), v.number())),
  /** For a backend built from a local Rust-GPU checkout: the digest of the files at that time. */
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
 * Returns the cached backend with this id, or null if there is none or a file of it is missing or
 * has the wrong size. The folder's name has only a short hash of the id, which could collide, so
 * the id is also compared with the receipt.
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
