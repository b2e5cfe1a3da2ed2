import type { Environment } from '../support/context';
import { RUSTC_FLAGS, SEPARATE_METADATA, isWithin } from './by-rust-version';
import type { PanicStrategy, ShaderSettings } from './settings';

export const RUSTFLAGS_SEPARATOR = '\x1f';
export const BUILD_STD = ['-Zbuild-std=core', '-Zbuild-std-features=compiler-builtins-mem'];

const BACKEND_SWITCHES: [keyof ShaderSettings, string][] = [
  ['relaxStructStore', '--relax-struct-store'],
  ['relaxLogicalPointer', '--relax-logical-pointer'],
  ['relaxBlockLayout', '--relax-block-layout'],
  ['uniformBufferStandardLayout', '--uniform-buffer-standard-layout'],
  ['scalarBlockLayout', '--scalar-block-layout'],
  ['skipBlockLayout', '--skip-block-layout'],
  ['preserveBindings', '--preserve-bindings'],
];

export function words(text: string | undefined): string[] {
  return text?.split(/\s+/).filter(Boolean) ?? [];
}

function abortStrategy(strategy: PanicStrategy): string | null {
  if (strategy === 'SilentExit') return null;
  if (typeof strategy === 'string') return 'unreachable';
  const { print_inputs, print_backtrace } = strategy.DebugPrintfThenExit;
  return `debug-printf${print_inputs ? '+inputs' : ''}${print_backtrace ? '+backtrace' : ''}`;
}

function backendArguments(settings: ShaderSettings, env: Environment): string[] {
  const strategy = abortStrategy(settings.shaderPanicStrategy);
  return [
    ...(settings.multimodule ? ['--module-output=multiple'] : []),
    ...(settings.spirvMetadata === 'none' ? [] : [`--spirv-metadata=${settings.spirvMetadata}`]),
    ...BACKEND_SWITCHES.filter(([key]) => settings[key]).map(([, argument]) => argument),
    ...(strategy ? [`--abort-strategy=${strategy}`] : []),
    ...(env.RUSTGPU_CODEGEN_ARGS === undefined
      ? settings.extraArgs
      : words(env.RUSTGPU_CODEGEN_ARGS)),
  ];
}

function targetFeatures({
  shaderPanicStrategy,
  capabilities,
  extensions,
}: ShaderSettings): string[] {
  return [
    ...(typeof shaderPanicStrategy === 'object' ? ['+ext:SPV_KHR_non_semantic_info'] : []),
    ...capabilities.map((name) => `+${name}`),
    ...extensions.map((name) => `+ext:${name}`),
  ];
}

export function rustflagsFor(
  backend: string,
  minor: number,
  settings: ShaderSettings,
  env: Environment,
): string[] {
  const [args, features] = [backendArguments(settings, env), targetFeatures(settings)];
  return [
    `-Zcodegen-backend=${backend}`,
    ...RUSTC_FLAGS.filter((span) => isWithin(minor, span)).flatMap(({ flags }) => flags),
    ...(args.length > 0 ? [`-Cllvm-args=${args.join(' ')}`] : []),
    ...(features.length > 0 ? [`-Ctarget-feature=${features.join(',')}`] : []),
    ...(settings.denyWarnings ? ['-Dwarnings'] : []),
    ...words(env.RUSTGPU_RUSTFLAGS),
  ];
}

/** For every cargo that compiles to SPIR-V, so that `core` and the crate are built alike. */
export function cargoVariables(
  minor: number,
  rustflags: string[],
  targetFolder: string,
): Environment {
  return {
    // As a variable, since cargo ignores one that it does not know and refuses such a flag.
    ...(isWithin(minor, SEPARATE_METADATA) && { CARGO_UNSTABLE_NO_EMBED_METADATA: 'true' }),
    CARGO_ENCODED_RUSTFLAGS: rustflags.join(RUSTFLAGS_SEPARATOR),
    CARGO_TARGET_DIR: targetFolder,
    CARGO_BUILD_BUILD_DIR: targetFolder,
  };
}
