// What callers of the library can ask for. Nothing outside api/ and cli/ takes these types.
import type { ShaderSettings } from '../model/shader-settings';
import type { Environment, ProgressEvent } from '../support/context';
import type { RgpuError } from '../support/errors';
import type { Template } from '../template/choices';
import type { BuildResult } from './reports';

export interface CommonOptions {
  /** Relative paths start here. Default: the process's. */
  cwd?: string;
  /** Read for `RGPU_*` settings, and the base of child processes' own. Default: the process's. */
  env?: Environment;
  /** The cache folder. */
  home?: string;
  offline?: boolean;
  /** Consent to rustup installing a toolchain or component. */
  yes?: boolean;
  /** Asked at most once per call, when rustup has to install something and `yes` is not set. */
  confirm?: (question: string) => Promise<boolean>;
  signal?: AbortSignal;
  onProgress?: (event: ProgressEvent) => void;
}

/** Which backend: a crate or an explicit source, and a toolchain. */
export interface BackendOptions extends CommonOptions {
  /** Any folder of the shader crate or its workspace. Default: `cwd`. */
  dir?: string;
  /** Names or patterns, as for cargo's `-p`. */
  package?: string | string[];
  /** Every shader of the workspace, but for those that `exclude` names. */
  workspace?: boolean;
  exclude?: string[];
  /** A crates.io release, in place of the crate's own source. */
  rustGpu?: string;
  /** A git URL, with `rev`, in place of the crate's own source. */
  git?: string;
  rev?: string;
  /** A Rust-GPU checkout, in place of the crate's own source. */
  path?: string;
  /** cargo-gpu's version: a git revision when a git URL is given or set, else a release. */
  spirvBuilderVersion?: string;
  /** A rustup name or a folder, in place of the pinned nightly. */
  toolchain?: string;
  tools?: 'compiled' | 'installed' | 'auto';
  /** The crate's cargo features, which can decide between optional dependencies on spirv-std. */
  features?: string[];
  defaultFeatures?: boolean;
  allFeatures?: boolean;
}

export interface InstallOptions extends BackendOptions {
  /** Where to look for prebuilts, in order. */
  registries?: string[];
  /** minisign public keys, as text or files. */
  trustedKeys?: string[];
  noBuild?: boolean;
  fromSource?: boolean;
  /** A backend built elsewhere, to adopt. */
  fromFile?: string;
  /** Builds the backend again although it is cached. */
  rebuild?: boolean;
  /** Compiles the backend as `cargo build --release` would, unless the cached one was compiled so. */
  plainBuild?: boolean;
  noSysroot?: boolean;
  /** Whether `install` also supplies cargo-gpu. Default: when the lockfile shows its use. */
  for?: 'cargo-gpu' | 'none';
  /** The most jobs at once, as for cargo's `-j`. */
  jobs?: number;
  /** SPIR-V targets to build `core` for now, and not on first use. */
  targets?: string[];
  /** A registry to give what it lacks of the backend. If it is out of reach, that is a warning. */
  push?: string;
  /** A minisign secret key file, for `push`. */
  sign?: string;
}

/** What is left out comes from the crate's `metadata.rust-gpu.build`, or else the default. */
export interface BuildOptions extends InstallOptions, Partial<ShaderSettings> {
  /** A file for Rust constants that hold the module and describe its entry points. */
  bindings?: string;
  /** In place of `bindings`, a folder that gets them as `CRATE.bindings.rs`. */
  bindingsDir?: string;
  /** `build` compiles, for the diagnostics alone, and writes nothing. */
  noOutputs?: boolean;
  /** Files and folders that count as inputs although cargo does not know them. */
  watchPaths?: string[];
  /** Fail where cargo would write Cargo.lock. */
  locked?: boolean;
  /** When false, compiled dependencies are neither taken from the cache nor kept there. */
  dependencyCache?: boolean;
  /** One line for each of rustc's diagnostics. */
  shortMessages?: boolean;
  /** Keep rustc's colours in the `output` events. */
  colour?: boolean;
  /** Leave cargo's status lines out of the `output` events. */
  quiet?: boolean;
  /** Takes cargo's JSON messages line by line, diagnostics included, in place of rendered ones. */
  onMessage?: (line: string) => void;
}

export interface WatchOptions extends BuildOptions {
  /** Default: `build`. */
  mode?: 'build' | 'check' | 'clippy';
  clippyArgs?: string[];
  /** Called for each package that is built. */
  onBuild?: (result: BuildResult) => void;
  /** A failed build does not end the watch. */
  onError?: (error: RgpuError) => void;
}

export interface NewOptions extends CommonOptions {
  /** Default: `graphics`. */
  template?: Template;
  /** A release from 0.10.0-alpha.1 on. Default: the newest that has a template. */
  rustGpu?: string;
}

export interface PackOptions {
  /** The registry folder; it is made when missing. */
  out: string;
  /** The file of a minisign secret key. */
  sign?: string;
}

export type PublishOptions = CommonOptions & Pick<InstallOptions, 'sign' | 'trustedKeys'>;

export interface ShimOptions extends CommonOptions {
  /** Default: cargo's `bin`. */
  folder?: string;
  /** Sets a real cargo-gpu in that folder aside. */
  force?: boolean;
  /** Takes the shim back, and restores what was set aside. */
  remove?: boolean;
}

export interface UpkeepOptions extends CommonOptions {
  /** One more toolchain to consider, beside rustup's and those that receipts name. */
  toolchain?: string;
}

export interface UninstallOptions extends BackendOptions {
  /** An entry's key, a release's version or a crate's folder. */
  what?: string;
  all?: boolean;
}

export interface PruneOptions extends UpkeepOptions {
  dryRun?: boolean;
  /** Also remove entries installed before this. */
  installedBefore?: Date;
  /** Also remove the oldest entries until the rest take at most this many bytes. */
  maxSize?: number;
}

export interface VerifyOptions
  extends UpkeepOptions, Pick<InstallOptions, 'registries' | 'trustedKeys' | 'noBuild'> {
  repair?: boolean;
}
