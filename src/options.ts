// What callers of the library can ask for, and how variables fill in what they leave out.
import { resolve } from 'node:path';
import envPaths from 'env-paths';
import type { Context, Environment, ProgressEvent } from './support/context';
import { copyEnvironment, isSwitchedOn } from './support/environment';
import { RgpuError } from './support/errors';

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
  package?: string;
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
  noSysroot?: boolean;
  /** SPIR-V targets to build `core` for now, and not on first use. */
  targets?: string[];
  /** A registry to give what it lacks of the backend. If it is out of reach, that is a warning. */
  push?: string;
  /** A minisign secret key file, for `push`. */
  sign?: string;
}

export function createContext(options: CommonOptions): Context {
  const env = copyEnvironment(options.env ?? process.env);
  const cwd = resolve(options.cwd ?? '.');
  const home = options.home || env.RGPU_HOME || envPaths('rgpu-toolchain', { suffix: '' }).cache;
  const warned = new Set<string>();
  let agreed = options.yes ?? isSwitchedOn(env.RGPU_YES);
  const ask = options.confirm;
  return {
    env,
    cwd,
    home: resolve(cwd, home),
    offline: options.offline ?? isSwitchedOn(env.RGPU_OFFLINE),
    signal: options.signal,
    report(event) {
      if (event.type === 'warning') {
        if (warned.has(event.message)) return;
        warned.add(event.message);
      }
      options.onProgress?.(event);
    },
    confirm:
      agreed || ask ? async (question) => (agreed ||= (await ask?.(question)) ?? false) : null,
  };
}

export function toolchainOption(
  options: Pick<BackendOptions, 'toolchain'>,
  context: Context,
): string | null {
  return options.toolchain || context.env.RGPU_TOOLCHAIN || null;
}

export function registryOptions(
  options: InstallOptions,
  context: Context,
): { registries: string[]; trustedKeys: string[] } {
  const listOf = (given: string[] | undefined, variable: string): string[] =>
    given?.length
      ? given
      : (context.env[variable] ?? '')
          .split(',')
          .map((item) => item.trim())
          .filter(Boolean);
  return {
    registries: listOf(options.registries, 'RGPU_REGISTRY'),
    trustedKeys: listOf(options.trustedKeys, 'RGPU_TRUSTED_KEYS'),
  };
}

/** Refuses more than one of the named flags. */
export function refuseTogether(flags: Record<string, unknown>): void {
  const given = Object.keys(flags).filter((name) => flags[name]);
  if (given.length < 2) return;
  throw new RgpuError('usage', `${given.join(' and ')} exclude each other`, 'give one of them');
}

export function checkInstallOptions(options: InstallOptions): void {
  const ways = { '--no-build': options.noBuild, '--from-file': options.fromFile };
  refuseTogether({ '--from-source': options.fromSource, '--no-build': options.noBuild });
  refuseTogether({ '--from-source': options.fromSource, '--from-file': options.fromFile });
  for (const [flag, given] of Object.entries(ways)) {
    refuseTogether({ '--rebuild-codegen': options.rebuild, [flag]: given });
  }
  if (options.sign && !options.push) {
    throw new RgpuError('usage', '--sign has nothing to sign', 'add --push LOCATION');
  }
}
