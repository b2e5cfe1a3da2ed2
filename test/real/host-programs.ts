// Sets a sandbox up to compile and run the programs that use shaders. Their dependencies take
// minutes to compile, so the target folders are shared between test files and kept between runs.
import { readdirSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { WORK } from '../../scripts/bench/releases.mjs';
import { CLI, type Env, type Sandbox } from '../support/sandbox';
import { writeScript } from '../support/scenes';

const VULKAN_DRIVERS = '/usr/share/vulkan/icd.d';

/** The target folder of the projects that `new` writes, which depend on wgpu. */
export const WGPU_TARGET = join(WORK, 'templates');

/** Without debug info and incremental state, a host program compiles sooner. */
const QUICK_BUILD = { CARGO_PROFILE_DEV_DEBUG: '0', CARGO_INCREMENTAL: '0' };

/**
 * The variables for a project whose build script calls cargo-gpu-install or spirv-builder.
 * .ci/install-tools compiles cargo-gpu in the same folder, so their common dependencies are there.
 */
export const CARGO_GPU_HOST = { ...QUICK_BUILD, CARGO_TARGET_DIR: join(WORK, 'cargo-gpu') };

/**
 * Puts `rgpu-toolchain` on PATH, and returns the variables with which a project from `new` draws
 * on Mesa's software device. Only one test file at a time may use them, since every file's
 * projects have the same names.
 */
export function prepareForWgpu(box: Sandbox): Env {
  // These are the shaders of an earlier run.
  rmSync(join(WGPU_TARGET, 'rgpu'), { recursive: true, force: true });
  writeScript(box.path('bin/rgpu-toolchain'), `exec '${process.execPath}' '${CLI}' "$@"`);
  const software = readdirSync(VULKAN_DRIVERS).find((name) => name.startsWith('lvp_'));
  return {
    ...QUICK_BUILD,
    PATH: box.path('bin') + delimiter + box.env.PATH,
    CARGO_TARGET_DIR: WGPU_TARGET,
    VK_ICD_FILENAMES: join(VULKAN_DRIVERS, software),
  };
}
