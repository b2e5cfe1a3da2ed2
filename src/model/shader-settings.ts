// The settings that decide how a shader crate is compiled. Each one is an option of the JavaScript
// API and a key of `[package.metadata.rust-gpu.build]` in Cargo.toml, where its name is written
// with dashes. Settings that cargo-gpu has too keep its names. shader/plan/settings.ts merges the
// options with the values from Cargo.toml.
import * as v from 'valibot';
import {
  type OptionsOf,
  type ValuesOf,
  boolean,
  fillDefaults,
  flag,
  oneOf,
  string,
  withDefault,
} from './option';

export type PanicStrategy =
  | 'SilentExit'
  | 'UNSOUND_DO_NOT_USE_UndefinedBehaviorViaUnreachable'
  | { DebugPrintfThenExit: { print_inputs: boolean; print_backtrace: boolean } };

/**
 * The panic strategies by their plain names. `print` leaves out the entry point's inputs, because
 * wgpu refuses a module that prints a vector, and most inputs are vectors.
 */
export const PANIC_STRATEGIES = {
  exit: 'SilentExit',
  print: { DebugPrintfThenExit: { print_inputs: false, print_backtrace: true } },
  unreachable: 'UNSOUND_DO_NOT_USE_UndefinedBehaviorViaUnreachable',
} as const satisfies Record<string, PanicStrategy>;

export const kebabCase = (name: string): string =>
  name
    .replace(/(?<=[^-_])[A-Z]/g, '-$&')
    .replaceAll('_', '-')
    .toLowerCase();

export const camelCase = (name: string): string =>
  name.replace(/[-_](.)/g, (_, it: string) => it.toUpperCase());

const text = v.pipe(string, v.nonEmpty('must not be empty'));

const listOf = (item: v.GenericSchema<unknown, string>): v.GenericSchema<unknown, string[]> =>
  v.array(item, 'must be a list of strings');

/**
 * Checks a list of SPIR-V capabilities or extensions. The names are joined into one rustc flag, so
 * they must not contain commas or other punctuation.
 */
const spirvNames = listOf(
  v.pipe(text, v.regex(/^\w+$/, 'must be plain names, such as Int8 or SPV_KHR_ray_query')),
);

const DEFAULT_TARGET = 'spirv-unknown-vulkan1.2';

/** Checks one target or a list of them, and gives a list. */
const targets = v.pipe(
  v.union([text, listOf(text)], 'must be a string or a list of strings'),
  v.transform((it) => [it].flat()),
  v.nonEmpty('must not be empty'),
);

const PANIC_NAMES = ['exit', 'print', 'unreachable'] as const;
const METADATA_LEVELS = ['none', 'name-variables', 'full'] as const;

const VALIDATIONS = ['layout', 'wgpu', 'browser'] as const;
export type Validation = (typeof VALIDATIONS)[number];

const panicStrategy: v.GenericSchema<unknown, PanicStrategy> = v.union(
  [
    v.picklist(['SilentExit', 'UNSOUND_DO_NOT_USE_UndefinedBehaviorViaUnreachable']),
    v.object({
      DebugPrintfThenExit: v.pipe(
        v.record(v.pipe(v.string(), v.transform(camelCase)), boolean),
        v.transform((it) => ({
          print_inputs: it.printInputs ?? false,
          print_backtrace: it.printBacktrace ?? false,
        })),
      ),
    }),
  ],
  'must be "SilentExit" or { DebugPrintfThenExit = { print_inputs = true, print_backtrace = true } }',
);

/** The settings that become rustc's flags. The commands `env` and `exec` take these too. */
export const CODEGEN_SETTINGS = {
  target: withDefault(
    [DEFAULT_TARGET],
    targets,
    flag('--target <TARGET>', 'default: vulkan1.2; repeatable', { parser: 'list' }),
  ),
  /** Whether cargo's `release` profile is used, or its `dev` profile. Default: true. */
  release: withDefault(
    true,
    boolean,
    flag('--debug', "cargo's dev profile", { sets: false }),
    flag('--release', "cargo's release profile (the default)"),
  ),
  /**
   * The name of a cargo profile. If it is set, the `release` setting does not choose the profile.
   */
  profile: withDefault(
    undefined,
    v.optional(v.pipe(text, v.regex(/^[\w-]+$/, 'must be the name of a cargo profile'))),
    flag('--profile <NAME>', 'another cargo profile', { conflicts: ['debug', 'release'] }),
  ),
  capabilities: withDefault(
    [],
    spirvNames,
    flag('--capabilities <NAME>', 'a SPIR-V capability; repeatable', { parser: 'comma-list' }),
  ),
  extensions: withDefault(
    [],
    spirvNames,
    flag('--extensions <NAME>', 'a SPIR-V extension; repeatable', { parser: 'comma-list' }),
  ),
  spirvMetadata: withDefault(
    'none',
    v.pipe(text, v.transform(kebabCase), oneOf(METADATA_LEVELS)),
    flag('--spirv-metadata <LEVEL>', 'which debug information to keep', {
      choices: METADATA_LEVELS,
    }),
  ),
  relaxBlockLayout: withDefault(
    false,
    boolean,
    flag('--relax-block-layout <BOOL>', 'validate with relaxed layout'),
  ),
  /** Writes a separate SPIR-V module for each entry point. */
  multimodule: withDefault(false, boolean, flag('--multimodule', 'one module per entry point')),
  denyWarnings: withDefault(false, boolean, flag('--deny-warnings', 'fail on warnings')),
  relaxStructStore: withDefault(
    false,
    boolean,
    flag('--relax-struct-store', 'allow stores between structs of one layout'),
  ),
  relaxLogicalPointer: withDefault(
    false,
    boolean,
    flag('--relax-logical-pointer', 'relax the rules for pointers'),
  ),
  uniformBufferStandardLayout: withDefault(
    false,
    boolean,
    flag('--uniform-buffer-standard-layout', 'standard layout for uniforms'),
  ),
  scalarBlockLayout: withDefault(
    false,
    boolean,
    flag('--scalar-block-layout', 'validate with scalar layout'),
  ),
  skipBlockLayout: withDefault(
    false,
    boolean,
    flag('--skip-block-layout', 'do not validate block layout'),
  ),
  preserveBindings: withDefault(
    false,
    boolean,
    flag('--preserve-bindings', 'keep unused bindings'),
  ),
  /** More arguments for Rust-GPU's codegen backend. */
  extraArgs: withDefault(
    [],
    listOf(v.pipe(text, v.regex(/^[^\s\p{Cc}]+$/u, 'must contain no spaces'))),
  ),
  /**
   * What a panic does. `exit` ends the invocation silently, `print` first prints the message and
   * source line through debug printf, and `unreachable` makes a panic undefined behaviour. If this
   * is set, `shaderPanicStrategy` does not choose the strategy. Default: `RGPU_PANIC` if it is set.
   */
  panic: withDefault(
    undefined,
    v.optional(oneOf(PANIC_NAMES)),
    flag('--panic <STRATEGY>', 'what a panic does', { choices: PANIC_NAMES }),
  ),
  shaderPanicStrategy: withDefault('SilentExit', panicStrategy),
};

/**
 * The settings for cargo and for the files that a build writes. Only the commands that compile take
 * these.
 */
export const COMPILE_SETTINGS = {
  /** The folder to which the SPIR-V modules are written. Default: the current folder. */
  outputDir: withDefault(
    '.',
    text,
    flag('-o, --output-dir <DIR>', 'where the modules go (default: here)'),
  ),
  /** The name of the JSON file that lists each entry point's module. Default: `manifest.json`. */
  manifestFile: withDefault(
    'manifest.json',
    text,
    flag('-m, --manifest-file <NAME>', 'default: manifest.json'),
  ),
  /** A Rust file to generate, whose constants hold the SPIR-V and describe its entry points. */
  bindings: withDefault(
    undefined,
    v.optional(text),
    flag('--bindings <FILE>', 'also write the entry points as Rust'),
  ),
  format: withDefault(
    'spirv',
    oneOf(['spirv', 'bevy']),
    flag('--format <FORMAT>', 'what to write'),
  ),
  /**
   * Further checks of the compiled shader. `layout` compares its buffer types with the same types
   * on the host, `wgpu` loads it as wgpu does, and `browser` as Chrome does.
   */
  validate: withDefault(
    [],
    v.array(oneOf(VALIDATIONS), 'must be a list of strings'),
    flag('--validate <CHECKS>', 'also check for: layout, wgpu, browser', { parser: 'comma-list' }),
  ),
  /** cargo's target folder for shaders. A relative path starts in the workspace's target folder. */
  targetDirPath: withDefault(
    'rgpu',
    text,
    flag('--target-dir <DIR>', "cargo's folder (default: target/rgpu)", {
      parser: 'absolute-path',
    }),
  ),
  /**
   * Compiles Rust's `core` crate together with the shader, as cargo's `-Zbuild-std` does, instead
   * of using the compiled `core` in rgpu-toolchain's cache.
   */
  buildStd: withDefault(
    false,
    boolean,
    flag('--build-std', 'compile `core` instead of using the cache'),
  ),
  features: withDefault(
    [],
    listOf(text),
    flag('-F, --features <FEATURES>', 'cargo features; repeatable'),
  ),
  /** Whether the crate's default cargo features are enabled. Default: true. */
  defaultFeatures: withDefault(
    true,
    boolean,
    flag('--no-default-features', "without the crate's default features", { sets: false }),
  ),
};

export const SETTINGS = { ...CODEGEN_SETTINGS, ...COMPILE_SETTINGS };

/** The settings that have no default value. */
type OptionalSetting = 'profile' | 'panic' | 'bindings';

/** How a shader crate is compiled. The names are those of cargo-gpu's `build` settings. */
export interface ShaderSettings
  extends
    ValuesOf<Omit<typeof SETTINGS, OptionalSetting | 'target'>>,
    OptionsOf<Pick<typeof SETTINGS, OptionalSetting>> {
  /** Default: `spirv-unknown-vulkan1.2`. */
  target: string;
}

/** The settings from one place, such as the command line. They may name several targets. */
export type GivenSettings = OptionsOf<typeof SETTINGS>;

export const DEFAULT_SETTINGS: ShaderSettings = {
  ...fillDefaults(SETTINGS),
  target: DEFAULT_TARGET,
};
