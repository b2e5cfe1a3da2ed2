// Finds Rust toolchains by reading folders. We do not run rustup to ask, because that would be
// slow, would follow rustup's overrides, and could make it install a toolchain unasked.
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { isChannelName } from '../model/compiler';
import type { Context } from '../support/context';
import { findPrograms } from '../support/environment';
import { RgpuError } from '../support/errors';
import { platform } from '../support/platform';
import { isFolder, listFolder, readText } from '../support/read';
import { type Toolchain, identifyToolchain } from './identify';

const RUST_ARCH: Record<string, string> = { x64: 'x86_64', arm64: 'aarch64', ia32: 'i686' };

/** The part of a context that decides where RUSTUP_HOME and CARGO_HOME are. */
export type Surroundings = Pick<Context, 'env' | 'cwd'>;

function homeOf(variable: string, fallback: string, { env, cwd }: Surroundings): string {
  return resolve(cwd, env[variable] || join(env[platform.homeVariable] || homedir(), fallback));
}

export function rustupHome(context: Surroundings): string {
  return homeOf('RUSTUP_HOME', '.rustup', context);
}

export function cargoHome(context: Surroundings): string {
  return homeOf('CARGO_HOME', '.cargo', context);
}

export function rustupSetting(key: string, context: Context): string | null {
  const settings = readText(join(rustupHome(context), 'settings.toml')) ?? '';
  return new RegExp(`^${key}\\s*=\\s*["'](.*)["']`, 'm').exec(settings)?.[1] ?? null;
}

/** Returns rustup's default host triple. The setting's name depends on the version of rustup. */
function defaultHost(context: Context): string | null {
  return (
    rustupSetting('default_host_tuple', context) ?? rustupSetting('default_host_triple', context)
  );
}

/** The folder of rustup's toolchain `name`, even if it is only half installed. */
export function rustupFolder(name: string, context: Context): string | null {
  const root = join(rustupHome(context), 'toolchains');
  const installed = listFolder(root);
  if (installed.includes(name)) return join(root, name);
  // rustup names the folder `NAME-HOST`. What follows the name must look like a host triple, so
  // that the name `nightly` does not match the folder `nightly-2026-01-01-HOST`.
  const hosts = installed
    .filter((it) => it.startsWith(`${name}-`))
    .map((it) => it.slice(name.length + 1))
    .filter((host) => /^[a-z]\w*-\w+-[\w-]+$/.test(host));
  const preferred = hosts.length > 1 ? defaultHost(context) : null;
  const host =
    hosts.find((it) => it === preferred) ??
    hosts.find((it) => it.startsWith(`${RUST_ARCH[process.arch]}-`)) ??
    hosts[0];
  return host === undefined ? null : join(root, `${name}-${host}`);
}

export function rustupToolchains(context: Context): Toolchain[] {
  const root = join(rustupHome(context), 'toolchains');
  return listFolder(root).flatMap((name) => identifyToolchain(join(root, name), name) ?? []);
}

/**
 * Returns the toolchains whose rustc is on `PATH`, as Nix and Linux distributions install them.
 * rustup's proxy for rustc is left out, since it has no compiler's dylib beside it.
 */
export function pathToolchains(context: Context): Toolchain[] {
  return findPrograms('rustc', context.env).flatMap(
    (rustc) => identifyToolchain(dirname(dirname(rustc)), null) ?? [],
  );
}

export function findRustupToolchain(name: string, context: Context): Toolchain | null {
  const folder = rustupFolder(name, context);
  return folder === null ? null : identifyToolchain(folder, name);
}

/** The toolchain that `--toolchain` names. Null for a rustup name that is not fully installed. */
export function findNamedToolchain(nameOrFolder: string, context: Context): Toolchain | null {
  const folder = resolve(context.cwd, nameOrFolder);
  const name = nameOrFolder.replace(/^\+/, '');
  if (isChannelName(name) && (rustupFolder(name, context) !== null || !isFolder(folder))) {
    return findRustupToolchain(name, context);
  }
  const toolchain = identifyToolchain(folder, null);
  if (toolchain) return toolchain;
  throw new RgpuError(
    isFolder(folder) ? 'toolchain-invalid' : 'toolchain-missing',
    isFolder(folder)
      ? `${folder} is not a Rust toolchain: it needs bin/rustc and a readable rustc_driver dylib`
      : `the toolchain folder ${folder} does not exist`,
    'give --toolchain the folder that `rustc --print sysroot` prints, or a rustup name',
  );
}
