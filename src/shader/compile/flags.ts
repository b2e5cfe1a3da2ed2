// Turns a shader's build settings into rustc's flags and cargo's environment variables. The backend
// is Rust-GPU's codegen library, which takes its own arguments through `-Cllvm-args`.
import type { BackendArguments } from '../../diagnose/backend-arguments';
import type { Environment } from '../../support/context';
import { RUSTC_FLAGS, SEPARATE_METADATA, isWithin } from '../../toolchain/features';
import type { PanicStrategy, ShaderSettings } from '../../model/shader-settings';
import { CRATES_IO, type Source } from '../../model/source';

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

/**
 * The backend reads these arguments only when it links, optimises and validates the shader crate,
 * so the crate's dependencies do not need them. One that ends in `=` is followed by its value.
 */
const LINKING_ARGUMENTS = new Set([
  ...BACKEND_SWITCHES.map(([, argument]) => argument),
  ...['--module-output=multiple', '--no-spirv-opt', '--no-spirv-val'],
  ...['--spirv-metadata=', '--abort-strategy='],
  ...['--disassemble', '--disassemble-globals', '--disassemble-fn=', '--disassemble-entry='],
  ...['--dump-post-merge=', '--dump-pre-inline=', '--dump-post-inline=', '--dump-post-split='],
  ...['--dump-spirt=', '--dump-spirt-passes=', '--dump-post-link='],
]);
/**
 * With these releases of Rust-GPU, tests have given the same SPIR-V whether the target features and
 * `LINKING_ARGUMENTS` go to every crate or to the shader crate alone.
 */
const SHARING_RELEASES = ['0.10.0-alpha.1', '0.11.0'];
/** On a large shader, the backend overflows rustc's default stack of 8 MiB. */
const STACK_BYTES = 32 * 2 ** 20;

export function words(text: string | undefined): string[] {
  return text?.split(/\s+/).filter(Boolean) ?? [];
}

/**
 * Whether `core` and a shader's dependencies can be compiled once and reused for any SPIR-V
 * capabilities, extensions and linker arguments. A git revision's code may differ from the release
 * whose number it has, so only crates.io releases qualify.
 */
export function sharesLibraries(source: Source): boolean {
  return source.kind === CRATES_IO && SHARING_RELEASES.includes(source.version);
}

function isForLinking(argument: string): boolean {
  return LINKING_ARGUMENTS.has(argument.replace(/=.*/, '=')) || LINKING_ARGUMENTS.has(argument);
}

function abortStrategy(strategy: PanicStrategy): string | null {
  if (strategy === 'SilentExit') return null;
  if (typeof strategy === 'string') return 'unreachable';
  const { print_inputs, print_backtrace } = strategy.DebugPrintfThenExit;
  return `debug-printf${print_inputs ? '+inputs' : ''}${print_backtrace ? '+backtrace' : ''}`;
}

/** Returns the user's own arguments for the backend. The variable replaces the setting. */
export function extraArguments({ extraArgs }: ShaderSettings, env: Environment): string[] {
  return env.RUSTGPU_CODEGEN_ARGS === undefined ? extraArgs : words(env.RUSTGPU_CODEGEN_ARGS);
}

export function argumentsByOrigin(settings: ShaderSettings, env: Environment): BackendArguments {
  const strategy = abortStrategy(settings.shaderPanicStrategy);
  const fromSettings = [
    ...(settings.multimodule ? ['--module-output=multiple'] : []),
    ...(settings.spirvMetadata === 'none' ? [] : [`--spirv-metadata=${settings.spirvMetadata}`]),
    ...BACKEND_SWITCHES.filter(([key]) => settings[key]).map(([, argument]) => argument),
    ...(strategy ? [`--abort-strategy=${strategy}`] : []),
  ];
  return { fromSettings, extra: extraArguments(settings, env) };
}

function backendArguments(settings: ShaderSettings, env: Environment): string[] {
  const { fromSettings, extra } = argumentsByOrigin(settings, env);
  return [...fromSettings, ...extra];
}

/** Returns the enabled SPIR-V capabilities and extensions, named as in `cfg(target_feature)`. */
export function targetFeatures({
  shaderPanicStrategy,
  capabilities,
  extensions,
}: ShaderSettings): string[] {
  return [
    ...(typeof shaderPanicStrategy === 'object' ? ['ext:SPV_KHR_non_semantic_info'] : []),
    ...capabilities,
    ...extensions.map((name) => `ext:${name}`),
  ];
}

function argumentFlags(args: string[]): string[] {
  return args.length > 0 ? [`-Cllvm-args=${args.join(' ')}`] : [];
}

function featureFlags(settings: ShaderSettings): string[] {
  const features = targetFeatures(settings).map((name) => `+${name}`);
  return features.length > 0 ? [`-Ctarget-feature=${features.join(',')}`] : [];
}

function flagsAround(
  own: string[],
  minor: number,
  settings: ShaderSettings,
  env: Environment,
): string[] {
  return [
    ...RUSTC_FLAGS.filter((span) => isWithin(minor, span)).flatMap(({ flags }) => flags),
    ...own,
    ...(settings.denyWarnings ? ['-Dwarnings'] : []),
    ...words(env.RUSTGPU_RUSTFLAGS),
  ];
}

/**
 * Returns every flag that a crate needs, apart from those that give the paths of the backend and of
 * the precompiled `core` library.
 */
export function allRustflags(minor: number, settings: ShaderSettings, env: Environment): string[] {
  const own = [...argumentFlags(backendArguments(settings, env)), ...featureFlags(settings)];
  return flagsAround(own, minor, settings, env);
}

/**
 * Divides `allRustflags` into those for every library, the target features, and those for linking.
 */
export function splitRustflags(
  minor: number,
  settings: ShaderSettings,
  env: Environment,
): Record<'libraries' | 'features' | 'linking', string[]> {
  const args = backendArguments(settings, env);
  const forAll = argumentFlags(args.filter((it) => !isForLinking(it)));
  return {
    libraries: flagsAround(forAll, minor, settings, env),
    features: featureFlags(settings),
    linking: argumentFlags(args.filter(isForLinking)),
  };
}

/**
 * Every cargo that compiles to SPIR-V gets these variables, so that `core` and the crate are built
 * alike.
 */
export function cargoVariables(
  minor: number,
  rustflags: string[],
  targetFolder: string,
  env: Environment,
): Environment {
  return {
    RUST_MIN_STACK: env.RUST_MIN_STACK || String(STACK_BYTES),
    ...SEPARATE_METADATA.find((span) => isWithin(minor, span))?.variables,
    CARGO_ENCODED_RUSTFLAGS: rustflags.join(RUSTFLAGS_SEPARATOR),
    CARGO_TARGET_DIR: targetFolder,
    CARGO_BUILD_BUILD_DIR: targetFolder,
  };
}
