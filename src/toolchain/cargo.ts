import { isNightly, minorOf, releaseOf } from '../model/compiler';
import { type Context, type Environment, warn } from '../support/context';
import { findProgram } from '../support/environment';
import { RgpuError } from '../support/errors';
import { isFile, isRecord } from '../support/read';
import { cleanEnvironment, toolchainEnvironment } from './environment';
import { type Toolchain, programIn } from './identify';
import { pathToolchains, rustupToolchains } from './locate';

/** From here cargo reads every current manifest and can resolve for an older compiler. */
const MODERN_MINOR = 85;

export const NEWER_CARGO_ADVICE = 'install a current Rust (`rustup toolchain install stable`)';

/** A cargo with the environment to run it in. */
export interface Cargo {
  program: string;
  env: Environment;
}

export function cargoOf(toolchain: Toolchain, context: Context): Cargo {
  const own = programIn(toolchain.sysroot, 'cargo');
  // Nix packages cargo apart from rustc.
  const program = isFile(own) || toolchain.name !== null ? own : findProgram('cargo', context.env);
  if (program === null || !isFile(program)) {
    const hint = toolchain.name
      ? `run \`rustup component add --toolchain ${toolchain.name} cargo\``
      : 'install cargo beside its rustc, or put it on PATH';
    throw new RgpuError('component-missing', `${toolchain.sysroot} has no cargo`, hint);
  }
  return { program, env: toolchainEnvironment(toolchain, context) };
}

function isModern(toolchain: Toolchain): boolean {
  return minorOf(toolchain.compiler) >= MODERN_MINOR;
}

function modernToolchain(preferred: Toolchain | null, context: Context): Toolchain | undefined {
  if (preferred && isModern(preferred)) return preferred;
  const rank = (it: Toolchain): number =>
    minorOf(it.compiler) + (isModern(it) && !isNightly(it.compiler) ? 1000 : 0);
  const [best] = [...rustupToolchains(context), ...pathToolchains(context), preferred ?? []]
    .flat()
    .filter((it) => isFile(programIn(it.sysroot, 'cargo')))
    .sort((a, b) => rank(b) - rank(a));
  return best;
}

/**
 * A cargo to resolve and download with: `preferred`'s unless it is too old, else the newest that
 * is installed. No override or variable has a say, so it is the same from every folder.
 */
export function modernCargo(preferred: Toolchain | null, context: Context): Cargo {
  const best = modernToolchain(preferred, context);
  if (best) return cargoOf(best, context);
  const program = findProgram('cargo', context.env);
  if (program !== null) return { program, env: cleanEnvironment(context) };
  const hint = 'install a stable Rust, or name a toolchain with --toolchain';
  throw new RgpuError('program-missing', 'cargo is needed, and none is installed', hint);
}

/** A cargo that writes a lockfile with versions that `toolchain` can compile. */
export function lockingCargo(toolchain: Toolchain, context: Context): Cargo {
  const best = modernToolchain(toolchain, context);
  if (best && !isModern(best)) {
    warn(
      context,
      `cargo ${releaseOf(best.compiler)} locks the newest versions, even those that need a newer ` +
        `Rust: ${NEWER_CARGO_ADVICE} to have them chosen for this compiler`,
    );
  }
  const { program, env } = modernCargo(toolchain, context);
  return { program, env: { ...env, CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS: 'fallback' } };
}

/** The parts of cargo's JSON messages that we read. */
export interface CargoMessage {
  reason: string;
  package_id?: string;
  manifest_path?: string;
  target?: { name: string; kind: string[] };
  filenames?: string[];
}

/** Null for anything else on stdout, where a procedural macro may print. */
export function parseCargoMessage(line: string): CargoMessage | null {
  try {
    const value: unknown = JSON.parse(line);
    return isRecord(value) && 'reason' in value ? (value as unknown as CargoMessage) : null;
  } catch {
    return null;
  }
}
