// Works out the environment variables and rustc flags that let another program use the backend
// (Rust-GPU's codegen library) and its toolchain. `core` here is Rust's `core` library, compiled
// for a SPIR-V target and kept in our cache.
import type { Backend } from '../backend/find';
import type { Core } from '../cache/core';
import { minorOf } from '../model/compiler';
import { type Context, warn } from '../support/context';
import { RgpuError, toRgpuError } from '../support/errors';
import { selectToolchain } from '../toolchain/environment';
import { hasComponent } from '../toolchain/rustup';
import { UNSTABLE_TARGET_SPECS, isWithin } from '../toolchain/features';
import { rustflagsOf } from './compile/command';
import { ensureCore, findCoreFor } from './compile/core';
import { RUSTFLAGS_SEPARATOR } from './compile/flags';
import {
  DEFAULT_SETTINGS,
  type GivenSettings,
  type ShaderSettings,
} from '../model/shader-settings';
import { mergeSettings } from './plan/settings';
import { targetArgument } from '../toolchain/target';

export interface Handover {
  variables: Record<string, string>;
  /**
   * The flags that plain rustc needs for SPIR-V, or null when there is no `core` to compile
   * against.
   */
  rustflags: string[] | null;
}

/**
 * Returns `core`, after compiling it if need be. If the user named no target, a `core` that cannot
 * be had gives null and not an error, since the backend and toolchain are useful without it.
 */
async function coreIfPossible(
  backend: Backend,
  settings: ShaderSettings,
  isTargetAsked: boolean,
  context: Context,
): Promise<Core | null> {
  if (isTargetAsked) return ensureCore(backend, settings, context);
  const canCompile = hasComponent(backend.toolchain.sysroot, 'rust-src');
  if (!canCompile && !findCoreFor(backend, settings, context)) return null;
  return ensureCore(backend, settings, context).catch((cause) => {
    const error = toRgpuError(cause);
    if (error.code === 'cancelled') throw error;
    warn(context, `leaving out the flags for SPIR-V: ${error.message.split('\n')[0]}`);
    return null;
  });
}

export function refuseSeveralTargets({ target = [] }: GivenSettings): void {
  if (target.length < 2) return;
  throw new RgpuError('usage', 'an environment holds only one target', 'give --target once');
}

/** If the crate's settings list several targets, the result is for the first. */
export async function handOver(
  backend: Backend,
  asked: GivenSettings,
  context: Context,
): Promise<Handover> {
  const packages = backend.project?.packages ?? [];
  const shader = packages.length === 1 ? packages[0] : undefined;
  const [settings = DEFAULT_SETTINGS] = mergeSettings(asked, shader, context);
  const isTargetAsked = asked.target !== undefined;
  const core = await coreIfPossible(backend, settings, isTargetAsked, context);
  const variables = {
    RGPU_BACKEND: backend.entry.path,
    ...selectToolchain(backend.toolchain, context.env),
  };
  if (!core) return { variables, rustflags: null };

  const minor = minorOf(backend.toolchain.compiler);
  const target = targetArgument(settings.target, minor, core.folder);
  const isSpecUnstable = isWithin(minor, UNSTABLE_TARGET_SPECS);
  const forCargo = rustflagsOf(backend, settings, core, context);
  const rustflags = [
    ...forCargo,
    ...(isSpecUnstable ? ['-Zunstable-options'] : []),
    `--target=${target}`,
  ];
  Object.assign(variables, {
    RGPU_TARGET: target,
    RGPU_RUSTFLAGS: rustflags.join(' '),
    RGPU_ENCODED_RUSTFLAGS: rustflags.join(RUSTFLAGS_SEPARATOR),
  });
  // These variables turn every cargo build into a shader build, so they are set only if the user
  // named a target.
  if (isTargetAsked) {
    Object.assign(variables, {
      CARGO_BUILD_TARGET: target,
      CARGO_ENCODED_RUSTFLAGS: forCargo.join(RUSTFLAGS_SEPARATOR),
      ...(isSpecUnstable && { CARGO_UNSTABLE_JSON_TARGET_SPEC: 'true' }),
    });
  }
  return { variables, rustflags };
}
