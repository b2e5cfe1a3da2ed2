// SPIRV-Tools' static library. It depends on neither rustc nor Rust-GPU, so all backends share it.
import type { Context } from '../support/context';
import { shortHash } from '../support/hash';
import { commitFolder } from './commit';
import { area } from './layout';
import { type Receipt, isComplete, readReceipt } from './receipt';

/** Everything that makes libraries differ. */
export interface LibraryId {
  /** Of spirv-tools-sys. */
  version: string;
  /** The C++ compiler, as it describes itself. */
  compiler: string;
  /** Sources and flags, compared as text. */
  inputs: string[];
}

interface LibraryReceipt extends Receipt, LibraryId {
  installedAt: string;
}

export interface SpirvToolsLib {
  key: string;
  folder: string;
  receipt: LibraryReceipt;
}

export function libraryKey({ version, compiler, inputs }: LibraryId): string {
  return `spirv-tools-${version}-${shortHash(compiler, JSON.stringify(inputs))}`;
}

/** Null unless it is whole, and is what its key says. */
export function readLibrary(home: string, key: string): SpirvToolsLib | null {
  const folder = area(home, 'libraries', key);
  const receipt = readReceipt<LibraryReceipt>(folder);
  const isWhole = receipt && libraryKey(receipt) === key && isComplete(folder, receipt);
  return isWhole ? { key, folder, receipt } : null;
}

export function findLibrary(home: string, id: LibraryId): SpirvToolsLib | null {
  const library = readLibrary(home, libraryKey(id));
  const isIt =
    library?.receipt.compiler === id.compiler &&
    String(library.receipt.inputs) === String(id.inputs);
  return isIt ? library : null;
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
