// Decides which environment variables cargo, rustc, rustup and git get, so that what they do does
// not depend on the program that started rgpu-toolchain.
import { basename, join, parse } from 'node:path';
import { isNightly, minorOf } from '../model/compiler';
import type { Context, Environment } from '../support/context';
import { prependPath } from '../support/environment';
import { type Platform, platform } from '../support/platform';
import { readText } from '../support/read';
import { HTTP_REGISTRY_FEATURE, SPARSE_INDEX_BY_DEFAULT, isWithin } from './features';
import type { Toolchain } from './identify';
import { cargoHome, rustupHome } from './locate';

/**
 * These variables are withheld from child processes. Most would have been set by a cargo, clippy,
 * Miri, editor or git hook that started rgpu-toolchain. The last pattern covers rgpu-toolchain's
 * own secrets, such as its registry token and signing password.
 */
const WITHHELD = [
  /^_*CARGO(_|$)/,
  /^RUST(C|DOC|FLAGS|UP_TOOLCHAIN|_TARGET_PATH|_RECURSION_COUNT)/,
  /^(CLIPPY|MIRI|RA_RUSTC|DEP)_|^MIRI(FLAGS)?$/,
  /^(OUT_DIR|TARGET|HOST|PROFILE|OPT_LEVEL|DEBUG|NUM_JOBS|SYSROOT|DOCS_RS|MAKEFLAGS|MFLAGS)$/,
  /^GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|COMMON_DIR|NAMESPACE|PREFIX)$/,
  /^RGPU_(REGISTRY|SIGN_PASSWORD)/,
];

/**
 * These variables are passed on although they match `WITHHELD`. They hold the user's own choices
 * for cargo: its home, job limit, linker, registries, credentials, network and cache settings.
 */
const KEPT = [
  /^CARGO_(HOME|BUILD_JOBS|TARGET_\w+_LINKER)$/,
  /^CARGO_(REGISTRY|REGISTRIES|HTTP|NET|SOURCE|CREDENTIAL_ALIAS|CACHE)_/,
];

/** Whether the variable is withheld from child processes. */
export function isWithheld(name: string): boolean {
  const matches = (pattern: RegExp): boolean => pattern.test(name);
  return WITHHELD.some(matches) && !KEPT.some(matches);
}

/**
 * The user's environment, without the variables that could choose a compiler or change its output.
 */
export function cleanEnvironment(context: Context): Environment {
  const env = Object.fromEntries(Object.entries(context.env).filter(([it]) => !isWithheld(it)));
  // Child processes run in other folders, so these two paths are made absolute.
  if (env.CARGO_HOME) env.CARGO_HOME = cargoHome(context);
  if (env.RUSTUP_HOME) env.RUSTUP_HOME = rustupHome(context);
  return {
    ...env,
    RUSTUP_AUTO_INSTALL: '0',
    ...(context.offline && { CARGO_NET_OFFLINE: 'true' }),
  };
}

/**
 * Returns the value for RUSTUP_TOOLCHAIN. A rustup toolchain is named in full, with its host
 * triple, because cargo caches the output of `rustc -vV` only if the variable is exactly the name
 * of a folder in rustup's `toolchains`. Any other toolchain is named by its path.
 */
function rustupName({ name, sysroot }: Toolchain): string {
  if (name === null) return sysroot;
  return basename(sysroot).startsWith(`${name}-`) ? basename(sysroot) : name;
}

/**
 * Whether the user has chosen between the git and sparse index of crates.io, in the environment or
 * in cargo's config. If so, we do not set CARGO_REGISTRIES_CRATES_IO_PROTOCOL, since it would
 * override that choice.
 */
function choosesProtocol(env: Environment): boolean {
  const home = cargoHome({ env, cwd: '.' });
  const config = readText(join(home, 'config')) ?? readText(join(home, 'config.toml')) ?? '';
  return Boolean(env.CARGO_REGISTRIES_CRATES_IO_PROTOCOL) || /^[^#\n]*\bprotocol\s*=/m.test(config);
}

function sparseIndexVariables(minor: number, base: Environment): Record<string, string> {
  if (isWithin(minor, SPARSE_INDEX_BY_DEFAULT)) return {};
  return {
    CARGO_UNSTABLE_SPARSE_REGISTRY: 'true',
    ...(isWithin(minor, HTTP_REGISTRY_FEATURE) && { CARGO_UNSTABLE_HTTP_REGISTRY: 'true' }),
    ...(!choosesProtocol(base) && { CARGO_REGISTRIES_CRATES_IO_PROTOCOL: 'sparse' }),
  };
}

/**
 * Returns the variable that adds the toolchain's dylibs to the library search path on macOS, where
 * its programs need that to find LLVM. rustup's proxies would set it, but we start the programs
 * directly.
 */
function libraryPathVariables(
  { sysroot }: Toolchain,
  base: Environment,
  on: Platform,
): Record<string, string> {
  if (on.defaultLibraryPath === null) return {};
  const home = base[on.homeVariable];
  const defaults = on.defaultLibraryPath.flatMap((it) =>
    it.startsWith('~') ? (home ? home + it.slice(1) : []) : it,
  );
  const others = base[on.libraryPathVariable] || defaults.join(on.pathDelimiter);
  return { [on.libraryPathVariable]: prependPath(join(sysroot, on.dylibFolder), others, on) };
}

/**
 * Turns stripping off on a system that may refuse to load a stripped dylib. By default cargo strips
 * whatever has no debug information, including procedural macros, which are dylibs.
 */
function strippingVariables(on: Platform): Record<string, string> {
  if (on.loadsStrippedDylibs) return {};
  const profiles = ['DEV', 'RELEASE'].flatMap((it) => [it, `${it}_BUILD_OVERRIDE`]);
  return Object.fromEntries(profiles.map((it) => [`CARGO_PROFILE_${it}_STRIP`, 'none']));
}

/** The variables that make `toolchain` the one that runs, whichever way a program looks for it. */
export function selectToolchain(
  toolchain: Toolchain,
  base: Environment,
  on = platform,
): Record<string, string> {
  return {
    PATH: prependPath(join(toolchain.sysroot, 'bin'), base.PATH),
    RUSTC: toolchain.rustc,
    RUSTUP_TOOLCHAIN: rustupName(toolchain),
    ...(!isNightly(toolchain.compiler) && { RUSTC_BOOTSTRAP: '1' }),
    ...sparseIndexVariables(minorOf(toolchain.compiler), base),
    ...libraryPathVariables(toolchain, base, on),
  };
}

/** The whole environment for running this toolchain's cargo or rustc. */
export function toolchainEnvironment(
  toolchain: Toolchain,
  context: Context,
  on = platform,
): Environment {
  const env = {
    ...cleanEnvironment(context),
    ...selectToolchain(toolchain, context.env, on),
    ...strippingVariables(on),
  };
  const libraryPath = env[on.libraryPathVariable];
  // If rgpu-toolchain was started through rustup, the library path lists another toolchain's
  // folder. The folder of `toolchain` must come first, because the two toolchains' LLVM libraries
  // can differ and still have the same file name.
  if (libraryPath) {
    const own = join(toolchain.sysroot, on.dylibFolder);
    env[on.libraryPathVariable] = prependPath(own, libraryPath, on);
  }
  // These are set to empty values, not removed, so that they also override cargo's config files.
  return { ...env, RUSTC_WRAPPER: '', RUSTC_WORKSPACE_WRAPPER: '', CARGO_ENCODED_RUSTFLAGS: '' };
}

/**
 * Returns a working directory that is in no project: the root of the file system that holds
 * rgpu-toolchain's cache. Started there, cargo reads no project's config, and rustup no project's
 * toolchain file. The cache folder itself would not do, since it may be inside a project.
 */
export function neutralFolder(context: Context): string {
  return parse(context.home).root;
}
