// Keeps a project's `build-override` profile out of shader builds. That profile applies to macros
// and build scripts, and projects set `opt-level = 3` in it because spirv-builder compiles
// Rust-GPU as a build dependency. In a shader build it would only make spirv-std's macros take
// several times as long to compile, and keep them from being shared with other projects.
import { UNSTABLE_CONFIG_FLAG, isWithin } from '../../toolchain/features';

/**
 * These have the effect of cargo's defaults. cargo cannot be told to unset a key, and it does not
 * take an unset key for the same as its default. So they are given for every project, also one
 * without that profile. Keys such as `overflow-checks`, which can change what a macro does, are
 * left to the project.
 */
const DEFAULTS = { 'opt-level': 0, 'codegen-units': 16, debug: false };

export function buildOverrideArguments(profile: string, minor: number): string[] {
  if (isWithin(minor, UNSTABLE_CONFIG_FLAG)) return [];
  return Object.entries(DEFAULTS).map(
    ([key, value]) => `--config=profile.${profile}.build-override.${key}=${value}`,
  );
}
