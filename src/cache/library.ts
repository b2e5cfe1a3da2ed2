// The cached static library of SPIRV-Tools, which a backend links. It depends on neither rustc nor
// Rust-GPU, so the backends that are compiled on this machine can share it. Its folder is named by
// a key that is derived from a `LibraryId`. The folder also holds a receipt: a JSON file with that
// id, and the library's size and digest.
import * as v from 'valibot';
import type { Context } from '../support/context';
import { shortHash } from '../support/hash';
import { commitFolder } from './commit';
import { area } from './layout';
import { RECEIPT_FIELDS, isComplete, readReceipt } from './receipt';

/** Everything that can make two builds of SPIRV-Tools differ. */
export interface LibraryId {
  /** The version of the crate spirv-tools-sys, which holds the C++ sources. */
  version: string;
  /** The C++ compiler, as it describes itself. */
  compiler: string;
  /** The sources and flags of the compile, as texts that are only ever compared. */
  inputs: string[];
}

const LIBRARY_RECEIPT = v.object({
  ...RECEIPT_FIELDS,
  version: v.string(),
  compiler: v.string(),
  inputs: v.array(v.string()),
  installedAt: v.string(),
});

export interface SpirvToolsLib {
  key: string;
  folder: string;
  receipt: v.InferOutput<typeof LIBRARY_RECEIPT>;
}

export function libraryKey({ version, compiler, inputs }: LibraryId): string {
  return `spirv-tools-${version}-${shortHash(compiler, JSON.stringify(inputs))}`;
}

/** Null unless each file has the size that the receipt lists, and the receipt's id gives `key`. */
export function readLibrary(home: string, key: string): SpirvToolsLib | null {
  const folder = area(home, 'libraries', key);
  const receipt = readReceipt(folder, LIBRARY_RECEIPT);
  const isUsable = receipt && libraryKey(receipt) === key && isComplete(folder, receipt);
  return isUsable ? { key, folder, receipt } : null;
}

export function findLibrary(home: string, id: LibraryId): SpirvToolsLib | null {
  const library = readLibrary(home, libraryKey(id));
  const matches =
    library?.receipt.compiler === id.compiler &&
    String(library.receipt.inputs) === String(id.inputs);
  return matches ? library : null;
}

export function storeLibrary(
  id: LibraryId,
  context: Context,
  fill: (stage: string) => Promise<unknown>,
): Promise<SpirvToolsLib> {
  return commitFolder({
    destination: area(context.home, 'libraries', libraryKey(id)),
    fill: (stage) => fill(stage).then(() => ({ ...id, installedAt: new Date().toISOString() })),
    existing: () => findLibrary(context.home, id),
  });
}
