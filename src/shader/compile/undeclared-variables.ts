// A build script or macro can read any environment variable without telling cargo. The dependency
// cache must not carry such a value into another project, so a set with one of those is restored only
// under the very environment that compiled it.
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
/** The same holds for Rust-GPU's own packages, which most projects take from git. */
const RUST_GPU_PACKAGES = new Set(['spirv-std', 'spirv-std-macros']);

/** A shell changes these as it moves between folders, and no build has a use for them. */
const SET_BY_SHELL = new Set(['_', 'PWD', 'OLDPWD', 'SHLVL']);

/** Whether the unit is a build script or macro that may read variables without declaring them. */
export function mayReadEnvironment({ name, target, isFromCratesIo }: CargoUnit): boolean {
  if (target === null || target.kind === 'library') return false;
  return !RUST_GPU_PACKAGES.has(name) && !(isFromCratesIo && REVIEWED_PACKAGES.has(name));
}

/** Returns a digest of the variables that cargo passes on: its own, and the `[env]` of its config. */
export function environmentDigest({ shader }: ShaderPlan, context: Context): string {
  const variables = Object.entries(cleanEnvironment(context))
    .filter(([name]) => !SET_BY_SHELL.has(name))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const configured = cargoConfigsAt(shader.dir, context).flatMap(({ dir, toml }) =>
    // A value may be a path that is relative to the config file's folder.
    'env' in toml ? [[dir, tableAt(toml, 'env')]] : [],
  );
  return sha256Of(JSON.stringify([variables, configured]));
}
