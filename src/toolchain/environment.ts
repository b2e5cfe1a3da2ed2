import { basename, join, parse } from 'node:path';
import { isNightly, minorOf } from '../model/compiler';
import type { Context, Environment } from '../support/context';
import { prependPath } from '../support/environment';
import { type Platform, platform } from '../support/platform';
import { readText } from '../support/read';
import { HTTP_REGISTRY_FEATURE, SPARSE_INDEX_BY_DEFAULT, isWithin } from './features';
import type { Toolchain } from './identify';
import { cargoHome, rustupHome } from './locate';

/** What an outer cargo, clippy, Miri, an editor or a git hook leaves in the environment. */
const INHERITED = [
  /^_*CARGO(_|$)/,
  /^RUST(C|DOC|FLAGS|UP_TOOLCHAIN|_TARGET_PATH|_RECURSION_COUNT)/,
  /^(CLIPPY|MIRI|RA_RUSTC|DEP)_|^MIRI(FLAGS)?$/,
  /^(OUT_DIR|TARGET|HOST|PROFILE|OPT_LEVEL|DEBUG|NUM_JOBS|SYSROOT|DOCS_RS|MAKEFLAGS|MFLAGS)$/,
  /^GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|COMMON_DIR|NAMESPACE|PREFIX)$/,
  /^RGPU_(REGISTRY|SIGN_PASSWORD)/,
];

/** The user's way to the network, their credentials and their machine's limits. */
const KEPT = [
  /^CARGO_(HOME|BUILD_JOBS|TARGET_\w+_LINKER)$/,
  /^CARGO_(REGISTRY|REGISTRIES|HTTP|NET|SOURCE|CREDENTIAL_ALIAS|CACHE)_/,
];

export function isInherited(name: string): boolean {
  const matches = (pattern: RegExp): boolean => pattern.test(name);
  return INHERITED.some(matches) && !KEPT.some(matches);
}

/** The user's environment, less all that could choose a compiler or change what it builds. */
export function cleanEnvironment(context: Context): Environment {
  const env = Object.fromEntries(Object.entries(context.env).filter(([it]) => !isInherited(it)));
  // Children run in other folders, where a relative home would mean something else.
  if (env.CARGO_HOME) env.CARGO_HOME = cargoHome(context);
  if (env.RUSTUP_HOME) env.RUSTUP_HOME = rustupHome(context);
  return {
    ...env,
    RUSTUP_AUTO_INSTALL: '0',
    ...(context.offline && { CARGO_NET_OFFLINE: 'true' }),
  };
}

/** With its host, since cargo remembers rustc's answers only if this names a folder. */
function rustupName({ name, sysroot }: Toolchain): string {
  if (name === null) return sysroot;
  return basename(sysroot).startsWith(`${name}-`) ? basename(sysroot) : name;
}

/** A variable beats cargo's config, so a protocol that the user chose there has to be looked for. */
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

/** As rustup does, whose proxies we pass by: on macOS the toolchain's tools find LLVM by it. */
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

/** Proc macros are dylibs too, and cargo strips whatever has no debug information. */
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
  // An outer rustup has put its own toolchain's libraries there, and LLVM's name may be the same.
  if (libraryPath) {
    const own = join(toolchain.sysroot, on.dylibFolder);
    env[on.libraryPathVariable] = prependPath(own, libraryPath, on);
  }
  // Empty values also overrule cargo's config files.
  return { ...env, RUSTC_WRAPPER: '', RUSTC_WORKSPACE_WRAPPER: '', CARGO_ENCODED_RUSTFLAGS: '' };
}

/** Where cargo reads no project's config and rustup no override, even if the cache is inside one. */
export function neutralFolder(context: Context): string {
  return parse(context.home).root;
}
