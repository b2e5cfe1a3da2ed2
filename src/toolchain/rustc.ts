// Runs rustc directly: to ask for its host and commit, and to check that it can load a backend.
import { basename } from 'node:path';
import { readDylib } from '../dylib/read-dylib';
import type { Context } from '../support/context';
import { RgpuError, excerpt } from '../support/errors';
import { type Command, type Outcome, run } from '../support/process';
import { neutralFolder, toolchainEnvironment } from './environment';
import type { ProbedToolchain, Toolchain } from './identify';

const REBUILD_HINT = 'run `rgpu-toolchain install --from-source` to build it with this toolchain';

function reinstallHint({ name }: Toolchain): string {
  return name
    ? `run \`rustup toolchain uninstall ${name}\`, then this command again`
    : 'repair that toolchain, or choose another with --toolchain';
}

export function runRustc(
  toolchain: Toolchain,
  args: string[],
  context: Context,
  more: Pick<Command, 'cwd' | 'input'> = {},
): Promise<Outcome> {
  const env = toolchainEnvironment(toolchain, context);
  const cwd = neutralFolder(context);
  const missingHint = reinstallHint(toolchain);
  return run({ program: toolchain.rustc, args, env, cwd, missingHint, ...more }, context);
}

export async function probeToolchain(
  toolchain: Toolchain,
  context: Context,
): Promise<ProbedToolchain> {
  const { ok, stdout, stderr } = await runRustc(toolchain, ['-vV'], context);
  const host = /^host: ([\w.-]+)/m.exec(stdout)?.[1];
  if (!ok || host === undefined) {
    const message = `${toolchain.rustc} does not run\n${excerpt(stderr)}`;
    throw new RgpuError('toolchain-invalid', message, reinstallHint(toolchain));
  }
  const commit = /^commit-hash: ([0-9a-f]+)\s*$/m.exec(stdout)?.[1] ?? null;
  return { ...toolchain, host, commit };
}

/** Throws unless the rustc version that is embedded in the dylib is the toolchain's. */
export function requireBuiltBy({ compiler }: Toolchain, dylib: string, shownAs = dylib): void {
  const { rustcVersion } = readDylib(dylib, shownAs);
  if (rustcVersion === compiler.version) return;
  const message =
    `${shownAs} was built by another compiler\n` +
    `  built by:  ${rustcVersion}\n  toolchain: ${compiler.version}`;
  throw new RgpuError('compiler-mismatch', message, REBUILD_HINT);
}

/**
 * Checks that this toolchain built the backend, and then that its rustc can load it. The order
 * matters, because loading another compiler's backend is undefined behaviour.
 */
export async function verifyBackend(
  dylib: string,
  toolchain: Toolchain,
  context: Context,
  shownAs = basename(dylib),
): Promise<void> {
  requireBuiltBy(toolchain, dylib, shownAs);
  const { ok, stderr } = await runRustc(toolchain, [`-Zcodegen-backend=${dylib}`, '-vV'], context);
  if (!ok) {
    // If rustc fails even without the backend, this throws an error that blames the toolchain.
    await probeToolchain(toolchain, context);
    const reason = excerpt(stderr.replaceAll(dylib, shownAs) || 'rustc crashed');
    throw new RgpuError('load-failed', `rustc cannot load ${shownAs}\n${reason}`, REBUILD_HINT);
  }
}
