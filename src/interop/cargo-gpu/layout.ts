// Who uses cargo-gpu, where it looks for a backend, and what it wants of the toolchain.
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { CRATES_IO, type NamedSource } from '../../model/source';
import { ancestorsOf, childOf } from '../../project/manifests';
import type { Project } from '../../project/project';
import type { Context } from '../../support/context';
import { isDenied } from '../../support/errors';
import { type Platform, platform } from '../../support/platform';
import { isFile, listFolder, readText } from '../../support/read';
import { missingComponents } from '../../toolchain/rustup';

const CALLERS = /^name = "(?:cargo-gpu|cargo-gpu-install|khal-builder)"/m;
const COMPONENTS = ['cargo', 'clippy', 'rust-src', 'rustc-dev', 'llvm-tools'];

/** What this user may not read, as under another user's HOME in a container, is not there. */
export function unlessDenied<T>(read: () => T): T | null {
  try {
    return read();
  } catch (error) {
    if (isDenied(error)) return null;
    throw error;
  }
}

/** A shader crate with a workspace of its own often lies inside the program that compiles it. */
export function usesCargoGpu({ lockfile, workspaceRoot }: Project): boolean {
  const above = ancestorsOf(workspaceRoot).slice(1);
  return [lockfile.path, ...above.map((dir) => childOf(dir, 'Cargo.lock'))].some(
    (path) => isFile(path) && CALLERS.test(unlessDenied(() => readText(path)) ?? ''),
  );
}

/** Holds a folder for each source. */
export function codegenFolder({ env }: Pick<Context, 'env'>, on: Platform = platform): string {
  const named = on.cacheVariable && env[on.cacheVariable];
  const usual = join(env[on.homeVariable] || homedir(), ...on.cacheInHome);
  return join(named && isAbsolute(named) ? named : usual, 'rust-gpu', 'codegen');
}

export function backendFolders(context: Context): string[] {
  const root = codegenFolder(context);
  return (unlessDenied(() => listFolder(root)) ?? []).map((name) => join(root, name));
}

export function folderName(source: Exclude<NamedSource, { kind: 'path' }>): string {
  const text =
    source.kind === CRATES_IO ? source.version : `${source.url}+${source.rev?.slice(0, 8)}`;
  return text.replace(/[\\/.:@=]/g, '_').replace(/[{} \n"']/g, '');
}

/** What cargo-gpu would have rustup add. It goes by rustup's list, not by the files. */
export function lackedComponents(sysroot: string): string[] {
  const listed = readText(join(sysroot, 'lib', 'rustlib', 'multirust-config.toml')) ?? '';
  const unlisted = COMPONENTS.filter(
    (name) => !listed.includes(`"${name}"`) && !listed.includes(`"${name}-preview"`),
  );
  return missingComponents(sysroot, unlisted);
}
