// Lints the shader when the build script that compiles it runs under `cargo clippy`. The host's own
// clippy never sees the code that is compiled only for SPIR-V.
import { parse, resolve } from 'node:path';
import { type BuildOptions, type BuildResult, RgpuError, clippy } from '../index';
import { isDownloaded } from '../shader/plan/downloaded-crate';

/** `cargo clippy` joins the arguments after its `--` with this, in the variable CLIPPY_ARGS. */
const SEPARATOR = '__CLIPPY_HACKERY__';

/**
 * cargo tells a build script of clippy's wrapper only if the script's package is being linted, which
 * a dependency is not. A shader crate that cargo downloaded is not linted for the same reason.
 */
export function shouldLint({ dir = '.' }: BuildOptions): boolean {
  const { env } = process;
  const isUnderClippy = parse(env.RUSTC_WORKSPACE_WRAPPER ?? '').name === 'clippy-driver';
  return isUnderClippy && !isDownloaded(resolve(dir), { env, cwd: process.cwd() });
}

/**
 * Runs clippy with the arguments that the host's clippy was given. If the shader's toolchain lacks
 * clippy, it warns and returns null, so that the host can still be linted.
 */
export async function lintShader(options: BuildOptions): Promise<BuildResult | null> {
  const clippyArgs = (process.env.CLIPPY_ARGS ?? '').split(SEPARATOR).filter(Boolean);
  try {
    // The build that came before has already replaced the backend, if that was asked for.
    return await clippy({ ...options, clippyArgs, rebuild: undefined, fromFile: undefined });
  } catch (error) {
    const codes = ['component-missing', 'consent-required'];
    if (!(error instanceof RgpuError) || !codes.includes(error.code)) throw error;
    const message = `the shader is not linted: ${error.message}\n${error.hint}`;
    options.onProgress?.({ type: 'warning', message });
    return null;
  }
}
