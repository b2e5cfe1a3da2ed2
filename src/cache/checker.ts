// The cached checkers of `--validate wgpu`. A checker is a small program, compiled with one version
// of naga, that loads a shader module as wgpu does. It depends on neither Rust-GPU nor a project.
// Its folder also holds a receipt: a JSON file with its `CheckerId`, size and digest.
import { join } from 'node:path';
import * as v from 'valibot';
import type { Context } from '../support/context';
import { shortHash } from '../support/hash';
import { platformOfHost } from '../support/platform';
import { commitFolder } from './commit';
import { area } from './layout';
import { RECEIPT_FIELDS, isComplete, readReceipt } from './receipt';

/** Everything that can make two checkers differ in their verdicts, or in where they run. */
export interface CheckerId {
  /** The version of the crate naga. */
  version: string;
  host: string;
  /** A hash of the checker's source code, and of the system libraries that it is linked with. */
  inputs: string;
}

const CHECKER_RECEIPT = v.object({
  ...RECEIPT_FIELDS,
  version: v.string(),
  host: v.string(),
  inputs: v.string(),
  installedAt: v.string(),
});

export interface CachedChecker {
  key: string;
  folder: string;
  program: string;
  receipt: v.InferOutput<typeof CHECKER_RECEIPT>;
}

export function checkerKey({ version, host, inputs }: CheckerId): string {
  return `naga-${version}-${shortHash(host, inputs)}`;
}

function programIn(folder: string, { host }: CheckerId): string {
  return join(folder, `naga-checker${platformOfHost(host).exeSuffix}`);
}

/** Null unless each file has the size that the receipt lists, and the receipt's id gives `key`. */
export function readChecker(home: string, key: string): CachedChecker | null {
  const folder = area(home, 'checkers', key);
  const receipt = readReceipt(folder, CHECKER_RECEIPT);
  const isUsable = receipt && checkerKey(receipt) === key && isComplete(folder, receipt);
  return isUsable ? { key, folder, program: programIn(folder, receipt), receipt } : null;
}

/** `write` puts the program at the path that it is given, and makes sure that it runs. */
export function storeChecker(
  id: CheckerId,
  context: Context,
  write: (program: string) => Promise<void>,
): Promise<CachedChecker> {
  return commitFolder({
    destination: area(context.home, 'checkers', checkerKey(id)),
    async fill(stage) {
      await write(programIn(stage, id));
      return { ...id, installedAt: new Date().toISOString() };
    },
    existing: () => readChecker(context.home, checkerKey(id)),
  });
}
