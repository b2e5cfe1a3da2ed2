// The options of the JavaScript API's functions, which are also the flags of the commands. Each
// option is declared once, in a table, from which the public types and the run-time checks are
// made. More options for compiling shaders are in model/shader-settings.ts and
// model/run-options.ts.
//
// The "backend" is Rust-GPU's codegen backend for rustc. A "registry" is a folder or server that
// holds prebuilt backends, and is not a cargo registry.
import * as v from 'valibot';
import {
  type OptionsOf,
  type ValuesOf,
  boolean,
  callback,
  flag,
  oneOf,
  option,
  string,
  strings,
} from '../model/option';
import { RUN_OPTIONS } from '../model/run-options';
import { SETTINGS, type ShaderSettings } from '../model/shader-settings';
import type { Environment, ProgressEvent } from '../support/context';
import type { RgpuError } from '../support/errors';
import { isRecord } from '../support/read';
import { TEMPLATES, TEMPLATE_RELEASES } from '../template/choices';
import type { BuildResult } from './reports';

const environment = v.custom<Environment>(
  (value) => isRecord(value) && Object.values(value).every((it) => !it || typeof it !== 'object'),
  'must be a table of strings',
);

// The next two checks avoid `instanceof`, which rejects objects from another JavaScript realm, such
// as the `vm` context of a test runner.
const abortSignal = v.custom<AbortSignal>(
  (value) => isRecord(value) && typeof value.addEventListener === 'function',
  'must be an AbortSignal',
);
const date = v.custom<Date>(
  (value) => Object.prototype.toString.call(value) === '[object Date]',
  'must be a Date',
);

const JOB_COUNT = 'must be a whole number other than 0';
const jobCount = v.pipe(v.number(JOB_COUNT), v.integer(JOB_COUNT), v.notValue(0, JOB_COUNT));

export const COMMON_OPTIONS = {
  /** The folder in which relative paths start. Default: the process's working folder. */
  cwd: option(string),
  /** The variables that we read and that child processes inherit. Default: `process.env`. */
  env: option(environment),
  /** The folder in which rgpu-toolchain caches backends. Default: `RGPU_HOME` if it is set. */
  home: option(string),
  offline: option(boolean, flag('--offline', 'use no network')),
  /** Allows rustup to install a toolchain or component. */
  yes: option(boolean, flag('-y, --yes', 'let rustup install what is missing')),
  /**
   * Asks the user whether rustup may install something, if `yes` is not set. Once it has answered
   * true, it is not asked again during the same call.
   */
  confirm: option(callback<(question: string) => Promise<boolean>>()),
  signal: option(abortSignal),
  onProgress: option(callback<(event: ProgressEvent) => void>()),
};

export interface CommonOptions extends OptionsOf<typeof COMMON_OPTIONS> {}

export const BACKEND_OPTIONS = {
  /** Package names or patterns, as for cargo's `-p`. */
  package: option(
    v.union([string, strings], 'must be a string or a list of strings'),
    flag('-p, --package <NAME>', 'a shader package; repeatable', { parser: 'list' }),
  ),
  /** Selects every shader package of the workspace, except those in `exclude`. */
  workspace: option(boolean, flag('--workspace', 'every shader package')),
  exclude: option(strings, flag('--exclude <NAME>', 'leave this package out; repeatable')),
  /** Any folder of the shader crate or its workspace. Default: `cwd`. */
  dir: option(
    string,
    flag('[DIR]', 'the shader crate or its workspace (default: here)'),
    flag('--manifest-path <FILE>', 'in place of DIR, as in cargo', { parser: 'manifest-folder' }),
    flag('--shader-crate <DIR>', 'same as DIR', { isFromCargoGpu: true }),
  ),
  /** A Rust-GPU release on crates.io, to use in place of the Rust-GPU that the crate depends on. */
  rustGpu: option(string, flag('--rust-gpu <VERSION>', "a crates.io release, not the crate's own")),
  /**
   * A git repository of Rust-GPU, to use at `rev` in place of the one that the crate depends on.
   */
  git: option(
    string,
    flag('--git <URL>', "a git repository, not the crate's own"),
    flag('--spirv-builder-source <URL>', 'same as --git', { isFromCargoGpu: true }),
  ),
  rev: option(string, flag('--rev <REV>', 'the commit, branch or tag for --git')),
  /** A local Rust-GPU checkout, to use in place of the Rust-GPU that the crate depends on. */
  path: option(string, flag('--path <CHECKOUT>', "a local Rust-GPU, not the crate's own")),
  /** A toolchain's rustup name or folder, to use in place of the nightly that Rust-GPU requires. */
  toolchain: option(string, flag('--toolchain <NAME_OR_DIR>', 'in place of the pinned nightly')),
  tools: option(
    oneOf(['compiled', 'installed', 'auto']),
    flag('--tools <KIND>', 'where SPIRV-Tools come from'),
  ),
  /**
   * As in cargo-gpu, this is a git revision if a repository is named, by `git` or by
   * `spirv-builder-source` in Cargo.toml. Otherwise it is the version of a Rust-GPU release.
   */
  spirvBuilderVersion: option(
    string,
    flag('--spirv-builder-version <V>', '--rev with a URL, else --rust-gpu', {
      isFromCargoGpu: true,
    }),
  ),
};

/**
 * cargo features can decide which spirv-std a crate uses, so every function that selects a backend
 * takes these options. Only the commands that compile have flags for them. The flags for `features`
 * and `defaultFeatures` are declared in model/shader-settings.ts.
 */
export const FEATURE_OPTIONS = {
  /** The crate's cargo features, which can decide between optional dependencies on spirv-std. */
  features: option(strings),
  defaultFeatures: option(boolean),
  allFeatures: option(boolean, flag('--all-features', "all of the crate's features")),
};

/**
 * Selects a backend by its toolchain and its Rust-GPU, which is either named directly or is the one
 * that a crate depends on.
 */
export interface BackendOptions
  extends CommonOptions, OptionsOf<typeof BACKEND_OPTIONS>, OptionsOf<typeof FEATURE_OPTIONS> {}

export const REGISTRY_OPTIONS = {
  /** The registries in which to look for a prebuilt backend, in order. */
  registries: option(strings, flag('--registry <LOCATION>', 'look for prebuilts here; repeatable')),
  /** The minisign public keys that are trusted to sign prebuilt backends, as text or file paths. */
  trustedKeys: option(strings, flag('--trusted-key <KEY>', 'a minisign public key; repeatable')),
};

/** How a missing backend is acquired, by `install` and by every command that installs as needed. */
export const ACQUIRE_OPTIONS = {
  ...REGISTRY_OPTIONS,
  noBuild: option(boolean, flag('--no-build', 'only download')),
  fromSource: option(boolean, flag('--from-source', 'only build')),
  /**
   * Compiles the backend as `cargo build --release` would, without the shortcuts that make the
   * default build faster. A cached backend is used only if it was compiled in this way.
   */
  plainBuild: option(boolean, flag('--plain-build', 'compile it as plain cargo would: slower')),
  /** A backend that was built elsewhere, to copy into the cache. */
  fromFile: option(string, flag('--from-file <DYLIB>', 'use a backend built elsewhere')),
  /** The most jobs at once, as for cargo's `-j`. */
  jobs: option(jobCount, flag('-j, --jobs <N>', 'the most jobs at once, as in cargo')),
  noSysroot: option(boolean, flag('--no-sysroot', 'do not copy it into the sysroot')),
  /**
   * Uploads the backend to this registry, unless the registry already has it. A failed upload
   * causes only a warning.
   */
  push: option(string, flag('--push <LOCATION>', 'upload what that registry lacks')),
  /** The file of a minisign secret key, with which the backend that `push` uploads is signed. */
  sign: option(string, flag('--sign <SECRET_KEY_FILE>', 'sign the upload, with minisign')),
  /** Builds the backend again although it is cached. */
  rebuild: option(
    boolean,
    flag('--rebuild-codegen', 'build the backend again', { isFromCargoGpu: true }),
  ),
};

export const INSTALL_OPTIONS = {
  /**
   * SPIR-V targets for which Rust's `core` crate is compiled during the install. For any other
   * target, the first shader build that needs `core` compiles it.
   */
  targets: option(strings, flag('--target <TARGET>', 'also build `core` for it; repeatable')),
  /**
   * The tool that also gets the backend. `cargo-gpu` copies it into that tool's cache, which is the
   * default if the project uses cargo-gpu. `spirv-builder` adds an entry to the project's cargo
   * config, and `none` removes that entry.
   */
  for: option(
    oneOf(['cargo-gpu', 'spirv-builder', 'none']),
    flag('--for <TOOL>', 'also give that tool the backend'),
  ),
};

export interface InstallOptions
  extends BackendOptions, OptionsOf<typeof ACQUIRE_OPTIONS>, OptionsOf<typeof INSTALL_OPTIONS> {}

export const BUILD_OPTIONS = {
  /** In place of the option `bindings`, a folder that gets a `CRATE.bindings.rs` for each crate. */
  bindingsDir: option(string),
  /** Makes `build` compile only to get the diagnostics, and write nothing to `outputDir`. */
  noOutputs: option(boolean),
  /**
   * When false, the shader's compiled dependencies are neither taken from rgpu-toolchain's cache
   * nor saved there.
   */
  dependencyCache: option(
    boolean,
    flag('--no-dependency-cache', 'do not use the cache for dependencies', { sets: false }),
  ),
  /** More files and folders whose change calls for a new build, beyond those that cargo tracks. */
  watchPaths: option(
    strings,
    flag('--watch-path <PATH>', 'an input that cargo misses; repeatable'),
  ),
  /** Prints each of rustc's diagnostics on one line. */
  shortMessages: option(boolean),
  /** Keeps rustc's colours in the `output` events that `onProgress` receives. */
  colour: option(boolean),
  /** Leaves cargo's status lines out of the `output` events that `onProgress` receives. */
  quiet: option(boolean),
  /**
   * Receives cargo's JSON messages, one line at a time. rustc's diagnostics are among them, and are
   * then not sent to `onProgress` as text.
   */
  onMessage: option(callback<(line: string) => void>()),
};

export const CHECK_OPTIONS = {
  /**
   * Makes `build` write nothing into the project, and fail with `outputs-stale` if an output file
   * would be added, changed or removed.
   */
  check: option(
    boolean,
    flag('--check', 'write nothing; fail if an output would change', {
      conflicts: ['watch', 'buildScript'],
    }),
  ),
};

/** `check` and `clippy` have no flag for this option, since they do not run the backend's passes. */
export const TIMING_OPTIONS = {
  /** Compiles the shader crate even if it is fresh, and adds `timings` to the result. */
  timings: option(
    boolean,
    flag('--timings', "show where the compile's time went", {
      conflicts: ['buildScript', 'messageFormat'],
    }),
  ),
};

/**
 * An option from `ShaderSettings` that is left out is read from the `metadata.rust-gpu.build` table
 * in Cargo.toml. If it is not there either, its default applies.
 */
export interface BuildOptions
  extends
    InstallOptions,
    Partial<Omit<ShaderSettings, 'target'>>,
    OptionsOf<typeof RUN_OPTIONS>,
    OptionsOf<typeof CHECK_OPTIONS>,
    OptionsOf<typeof TIMING_OPTIONS>,
    OptionsOf<typeof BUILD_OPTIONS> {
  /**
   * With a list of several, the outputs of each go into a folder with its name. Default:
   * `spirv-unknown-vulkan1.2`.
   */
  target?: string | string[];
}

export const DISASSEMBLE_OPTIONS = {
  /** An entry point's full name, such as `sky::main_fs`. Default: all of them. */
  entry: option(string, flag('--entry <NAME>', 'only this entry point, and what it uses')),
};

/** `dir` may also be the path of a SPIR-V module, which is then read and not compiled. */
export interface DisassembleOptions extends BuildOptions, OptionsOf<typeof DISASSEMBLE_OPTIONS> {}

const WATCH_OPTIONS = {
  /** Default: `build`. */
  mode: option(oneOf(['build', 'check', 'clippy'])),
  clippyArgs: option(strings),
  /** Called for each package that is built. */
  onBuild: option(callback<(result: BuildResult) => void>()),
  /** Called when a build fails, which does not end the watch. */
  onError: option(callback<(error: RgpuError) => void>()),
};

export interface WatchOptions extends BuildOptions, OptionsOf<typeof WATCH_OPTIONS> {}

export const NEW_OPTIONS = {
  /** Default: `graphics`. */
  template: option(oneOf(TEMPLATES), flag('--template <NAME>', `default: ${TEMPLATES[0]}`)),
  /** The Rust-GPU release that the new project uses. Default: the newest that has a template. */
  rustGpu: option(string, flag('--rust-gpu <VERSION>', `default: ${TEMPLATE_RELEASES[0]}`)),
};

export interface NewOptions extends CommonOptions, OptionsOf<typeof NEW_OPTIONS> {}

export const UPGRADE_OPTIONS = {
  /** Any folder of the workspace. The workspaces below it move too. Default: `cwd`. */
  dir: option(string, flag('[DIR]', 'a folder of the workspace (default: here)')),
  /** A crates.io release from 0.9.0 on. Default: the newest. */
  to: option(string, flag('--to <VERSION>', 'the release (default: the newest)')),
  /** Works out the changes, and writes none of them. */
  dryRun: option(boolean, flag('-n, --dry-run', 'only print the diff')),
  /** A rustup name or a folder, whose cargo updates the lockfile. Default: the newest installed. */
  toolchain: option(string, flag('--toolchain <NAME_OR_DIR>', 'its cargo updates the lockfile')),
};

export interface UpgradeOptions extends CommonOptions, OptionsOf<typeof UPGRADE_OPTIONS> {}

export const PACK_OPTIONS = {
  /** The registry folder, which is created if it is missing. */
  out: option(
    string,
    flag('--out <REGISTRY_DIR>', 'the folder; created if missing', { isRequired: true }),
  ),
  /** The file of a minisign secret key. */
  sign: option(string, flag('--sign <SECRET_KEY_FILE>', 'sign the archive, with minisign')),
};

export interface PackOptions
  extends ValuesOf<Pick<typeof PACK_OPTIONS, 'out'>>, OptionsOf<Omit<typeof PACK_OPTIONS, 'out'>> {}

export const PUBLISH_OPTIONS = {
  /** A minisign secret key file, with which every archive is signed again. */
  sign: option(string, flag('--sign <SECRET_KEY_FILE>', 'sign every archive again, with minisign')),
  /** minisign public keys, as text or files. Only archives that one of them signed are copied. */
  trustedKeys: option(strings, flag('--trusted-key <KEY>', 'copy only what it signed; repeatable')),
};

export interface PublishOptions extends CommonOptions, OptionsOf<typeof PUBLISH_OPTIONS> {}

export const SHIM_OPTIONS = {
  /**
   * The folder for the shim, which is a program named cargo-gpu that runs rgpu-toolchain. Default:
   * the `bin` folder in cargo's home.
   */
  folder: option(string, flag('[FOLDER]', "where to put cargo-gpu (default: cargo's bin)")),
  /** Renames a real cargo-gpu in `folder`, so that our program of that name can take its place. */
  force: option(boolean, flag('--force', 'rename a real cargo-gpu that is in the way')),
  /** Removes our stand-in for cargo-gpu, and restores the real one if `force` has renamed it. */
  remove: option(boolean, flag('--remove', 'remove the shim, and undo --force')),
};

export interface ShimOptions extends CommonOptions, OptionsOf<typeof SHIM_OPTIONS> {}

export const UPKEEP_OPTIONS = {
  /**
   * One more toolchain to match the cached backends against. rustup's toolchains, and those at the
   * paths where backends were installed, are found without this option.
   */
  toolchain: option(string, flag('--toolchain <NAME_OR_DIR>', 'a toolchain that has been moved')),
};

export interface UpkeepOptions extends CommonOptions, OptionsOf<typeof UPKEEP_OPTIONS> {}

export const UNINSTALL_OPTIONS = {
  /**
   * The backend to remove, given by the key that `list` prints for it, by a Rust-GPU version, or by
   * the folder of a crate that uses it.
   */
  what: option(string, flag('[WHAT]', 'a crate folder, a version or a key (default: here)')),
  all: option(boolean, flag('--all', 'every backend')),
};

export interface UninstallOptions extends BackendOptions, OptionsOf<typeof UNINSTALL_OPTIONS> {}

export const PRUNE_OPTIONS = {
  dryRun: option(boolean, flag('-n, --dry-run', 'only say what would be removed')),
  /**
   * Also removes the backends that were installed before this time. Compiled `core`s and
   * dependencies are removed if their last use was before it, or by default over 30 days ago.
   */
  installedBefore: option(
    date,
    flag('--older-than <AGE>', 'also backends older than: 30d, 2026-01-31', { parser: 'age' }),
  ),
  /** Also removes the oldest entries until the rest take at most this many bytes. */
  maxSize: option(
    v.number('must be a number'),
    flag('--max-size <SIZE>', 'also the oldest entries past a total: 2GB', { parser: 'size' }),
  ),
};

export interface PruneOptions extends UpkeepOptions, OptionsOf<typeof PRUNE_OPTIONS> {}

export const CLEAN_OPTIONS = {
  /** Any folder of the workspace, all of whose packages are cleaned. Default: `cwd`. */
  dir: option(
    string,
    flag('[DIR]', 'a folder of the workspace (default: here)'),
    flag('--manifest-path <FILE>', 'in place of DIR, as in cargo', { parser: 'manifest-folder' }),
  ),
  /** Cleans only this folder, which builds were given as their `targetDirPath`. */
  targetDirPath: option(
    string,
    flag('--target-dir <DIR>', 'the folder that builds were given', { parser: 'absolute-path' }),
  ),
  dryRun: PRUNE_OPTIONS.dryRun,
};

export interface CleanOptions extends CommonOptions, OptionsOf<typeof CLEAN_OPTIONS> {}

export const VERIFY_OPTIONS = {
  ...REGISTRY_OPTIONS,
  repair: option(boolean, flag('--repair', 'remove what is damaged, and get it again')),
  noBuild: option(boolean, flag('--no-build', 'repair only by downloading')),
};

export interface VerifyOptions extends UpkeepOptions, OptionsOf<typeof VERIFY_OPTIONS> {}

const backend = { ...COMMON_OPTIONS, ...BACKEND_OPTIONS, ...FEATURE_OPTIONS };
const install = { ...backend, ...ACQUIRE_OPTIONS, ...INSTALL_OPTIONS };
const build = {
  ...install,
  ...SETTINGS,
  ...RUN_OPTIONS,
  ...CHECK_OPTIONS,
  ...TIMING_OPTIONS,
  ...BUILD_OPTIONS,
};
const upkeep = { ...COMMON_OPTIONS, ...UPKEEP_OPTIONS };

/** All the options of each command. Commands that take the same options share a schema. */
export const SCHEMAS = {
  common: COMMON_OPTIONS,
  backend,
  install,
  build,
  clippy: { ...build, clippyArgs: WATCH_OPTIONS.clippyArgs },
  disassemble: { ...build, ...DISASSEMBLE_OPTIONS },
  watch: { ...build, ...WATCH_OPTIONS },
  new: { ...COMMON_OPTIONS, ...NEW_OPTIONS },
  upgrade: { ...COMMON_OPTIONS, ...UPGRADE_OPTIONS },
  pack: { ...backend, ...PACK_OPTIONS },
  publish: { ...COMMON_OPTIONS, ...PUBLISH_OPTIONS },
  shim: { ...COMMON_OPTIONS, ...SHIM_OPTIONS },
  upkeep,
  uninstall: { ...backend, ...UNINSTALL_OPTIONS },
  prune: { ...upkeep, ...PRUNE_OPTIONS },
  clean: { ...COMMON_OPTIONS, ...CLEAN_OPTIONS },
  verify: { ...upkeep, ...VERIFY_OPTIONS },
};
