// A build script or procedural macro can read any environment variable without telling cargo. Our
// cache of compiled dependencies is shared between projects, and must not carry such a value from
// one into another. So cached dependencies that include such a script or macro are reused only
// under the same environment variables that they were compiled with.
import { cargoConfigsAt } from '../../project/cargo-config';
import { tableAt } from '../../project/toml';
import type { Context } from '../../support/context';
import { sha256Of } from '../../support/file-contents';
import type { CargoUnit } from '../../toolchain/cargo-output';
import { cleanEnvironment } from '../../toolchain/environment';
import type { ShaderPlan } from '../plan/plan';

/**
 * Nearly every shader depends on these packages from crates.io. Their scripts and macros read no
 * variable that could change a shader, apart from cargo's own and those that they declare.
 */
const REVIEWED_PACKAGES = new Set([
  ...['libm', 'num-traits', 'proc-macro2', 'quote', 'bytemuck_derive'],
  ...['serde', 'serde_core', 'serde_derive'],
]);
/**
 * The scripts and macros of Rust-GPU's own packages read no undeclared variable either. They are
 * listed apart because they are trusted from any source, since most projects take them from git.
 */
const RUST_GPU_PACKAGES = new Set(['spirv-std', 'spirv-std-macros']);

/** A shell changes these as it moves between folders, and no build has a use for them. */
const SET_BY_SHELL = new Set(['_', 'PWD', 'OLDPWD', 'SHLVL']);

/** Whether the unit is a build script or macro that may read variables without declaring them. */
export function mayReadEnvironment({ name, target, isFromCratesIo }: CargoUnit): boolean {
  if (target === null || target.kind === 'library') return false;
  return !RUST_GPU_PACKAGES.has(name) && !(isFromCratesIo && REVIEWED_PACKAGES.has(name));
}

/**
 * Returns a digest of the variables that build scripts and macros inherit from cargo: the
 * environment that we start cargo with, and the `[env]` tables of its config files.
 */
export function environmentDigest({ shader }: ShaderPlan, context: Context): string {
  const variables = Object.entries(cleanEnvironment(context))
    .filter(([name]) => !SET_BY_SHELL.has(name))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const configured = cargoConfigsAt(shader.dir, context).flatMap(({ dir, toml }) =>
    // The config file's folder is hashed too, since a value may be a path relative to that folder.
    'env' in toml ? [[dir, tableAt(toml, 'env')]] : [],
  );
  return sha256Of(JSON.stringify([variables, configured]));
}
