// Tells from files alone whether a project's override of spirv-builder is still right. The copy's
// build script makes the same checks, but only once cargo runs.
import { join } from 'node:path';
import { parsePin } from '../../backend/source/read-pin';
import { type Compiler, isSameCompiler } from '../../model/compiler';
import { readLockfile } from '../../project/lockfile';
import { type Context, step, warn } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { readText } from '../../support/read';
import { identifyToolchain } from '../../toolchain/identify';
import { findRustupToolchain } from '../../toolchain/locate';
import { type ConfigEntry, entriesSeenFrom } from './config-entry';
import { backendsOfCopy, copyAt, hashOfRevisions } from './copy';
import { findBuilderWorkspace, lockedRevisions, lockfileIn, readLockedBuilder } from './locked';

export const SET_UP = 'run `rgpu-toolchain install --for spirv-builder`';
export const TAKE_BACK = 'run `rgpu-toolchain install --for none`';

export interface OverrideProblem {
  message: string;
  hint: string;
}

/** Set when the workspace's rust-toolchain file makes cargo run another compiler than `compiler`. */
export function toolchainFileProblem(
  root: string,
  compiler: Compiler,
  context: Context,
): OverrideProblem | null {
  for (const file of ['rust-toolchain', 'rust-toolchain.toml'].map((it) => join(root, it))) {
    const channel = parsePin(readText(file) ?? '', file)?.channel;
    if (channel === undefined) continue;
    const theirs = findRustupToolchain(channel, context);
    if (!theirs || isSameCompiler(theirs.compiler, compiler)) return null;
    return {
      message: `${file} names ${channel}, but spirv-builder is set up for ${compiler.version}`,
      hint: `correct that file, or run \`rgpu-toolchain install --for spirv-builder --toolchain ${channel}\``,
    };
  }
  return null;
}

/** Why a build with this entry would fail. Null when it is in order. */
export function problemOf(entry: ConfigEntry, context: Context): OverrideProblem | null {
  const { root, config, path } = entry;
  const hint = findBuilderWorkspace(root) === root ? SET_UP : TAKE_BACK;
  const problem = (text: string): OverrideProblem => ({
    message: `the override of spirv-builder in ${config} ${text}`,
    hint,
  });
  const copy = copyAt(path);
  if (!copy) return problem('names a folder that is missing or damaged');
  const { receipt } = copy;
  // The two folders differ when the project was moved or copied together with its config.
  const changed = [root, receipt.root]
    .map(lockfileIn)
    .find((it) => hashOfRevisions(lockedRevisions(readLockfile(it))) !== receipt.revisions);
  if (changed) return problem(`is for a Rust-GPU that ${changed} does not have`);
  const present = identifyToolchain(receipt.sysroot, null);
  if (present && !isSameCompiler(present.compiler, receipt.compiler))
    return problem(`is for a compiler that ${receipt.sysroot} no longer holds`);
  if (backendsOfCopy(copy).length === 0) return problem('has no backend in the cache');
  return toolchainFileProblem(root, receipt.compiler, context);
}

/** Whether the project's spirv-builder compiles a backend that we could give it. */
export function couldServe(dir: string): boolean {
  if (findBuilderWorkspace(dir) === null) return false;
  try {
    readLockedBuilder(dir);
    return true;
  } catch (error) {
    if (error instanceof RgpuError) return false;
    throw error;
  }
}

/** Whether `install` may have something to say or to do about spirv-builder. This is quick. */
export function involvesSpirvBuilder(dir: string): boolean {
  return couldServe(dir) || entriesSeenFrom(dir).length > 0;
}

/** What a plain `install` says about spirv-builder. It changes nothing. */
export function mentionOverride(dir: string, context: Context): void {
  const [entry] = entriesSeenFrom(dir);
  const problem = entry && problemOf(entry, context);
  if (problem) warn(context, `${problem.message}; ${problem.hint}`);
  if (!entry && couldServe(dir))
    step(
      context,
      `spirv-builder compiles a backend of its own here; to give it this one,\n${SET_UP}`,
    );
}
