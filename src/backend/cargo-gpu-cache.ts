// Reads cargo-gpu's cache, which has a folder for each Rust-GPU source. We can copy a backend that
// cargo-gpu has built there, instead of compiling it again. Such a folder may also hold a copy of
// one of our own backends, which interop/cargo-gpu/copy.ts has put there. This file tells the two
// kinds apart.
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { BACKEND_FILE } from '../cache/entry';
import {
  BACKEND_CRATE,
  CRATES_IO,
  type NamedSource,
  type Source,
  revisionOf,
} from '../model/source';
import { lockedCandidate } from '../project/candidate';
import { readLockfile } from '../project/lockfile';
import type { Context } from '../support/context';
import { isDenied } from '../support/errors';
import { type OwnedFile, isOurs } from '../support/owned-file';
import { type Platform, platform } from '../support/platform';
import { isFile, listFolder } from '../support/read';

/**
 * When we copy a backend into one of cargo-gpu's folders, we keep our record of the copy and some
 * supporting files in a subfolder of this name.
 */
export const OUR_FOLDER = 'rgpu-toolchain';

/**
 * Returns null if `read` is denied access, so that an unreadable file counts as missing. That is
 * common in a container, where HOME often belongs to another user.
 */
export function unlessDenied<T>(read: () => T): T | null {
  try {
    return read();
  } catch (error) {
    if (isDenied(error)) return null;
    throw error;
  }
}

/** The root of cargo-gpu's cache. */
export function codegenFolder({ env }: Pick<Context, 'env'>, on: Platform = platform): string {
  const named = on.cacheVariable && env[on.cacheVariable];
  const usual = join(env[on.homeVariable] || homedir(), ...on.cacheInHome);
  return join(named && isAbsolute(named) ? named : usual, 'rust-gpu', 'codegen');
}

export function backendFolders(context: Context): string[] {
  const root = codegenFolder(context);
  return (unlessDenied(() => listFolder(root)) ?? []).map((name) => join(root, name));
}

/** The name that cargo-gpu gives the folder for this source. */
export function folderName(source: Exclude<NamedSource, { kind: 'path' }>): string {
  const text =
    source.kind === CRATES_IO ? source.version : `${source.url}+${source.rev?.slice(0, 8)}`;
  return text.replace(/[\\/.:@=]/g, '_').replace(/[{} \n"']/g, '');
}

/**
 * The paths of the dylib in one of cargo-gpu's folders and of its marker: a JSON file with the
 * dylib's digest, which we write when we copy a backend there.
 */
export function dylibIn(folder: string): OwnedFile {
  return { path: join(folder, BACKEND_FILE), markerPath: join(folder, OUR_FOLDER, 'copy.json') };
}

/**
 * The source that cargo-gpu built in `folder`, according to its lockfile. The folder's name cannot
 * tell: cargo-gpu asks for `^VERSION`, so the folder of an alpha may hold a later release.
 */
export function lockedSource(folder: string): Source | null {
  try {
    const [locked, second] = readLockfile(join(folder, 'Cargo.lock'))?.named(BACKEND_CRATE) ?? [];
    return locked?.source && !second ? lockedCandidate(locked.source, locked.version).source : null;
  } catch {
    // A damaged lockfile leaves the source unknown.
    return null;
  }
}

/** The dylibs that cargo-gpu has built from `source`, with whatever compiler. */
export async function cargoGpuBuildsOf(source: Source, context: Context): Promise<string[]> {
  const dylibs: string[] = [];
  for (const folder of backendFolders(context)) {
    const dylib = dylibIn(folder);
    const locked = isFile(dylib.path) && lockedSource(folder);
    if (!locked || revisionOf(locked) !== revisionOf(source)) continue;
    // The lockfile alone does not prove that cargo-gpu built the dylib. If cargo-gpu started a
    // rebuild that failed, its new lockfile lies beside a dylib that we copied there earlier.
    const mayBeOurs = await isOurs(dylib).catch((error) => {
      if (isDenied(error)) return true;
      throw error;
    });
    if (!mayBeOurs) dylibs.push(dylib.path);
  }
  return dylibs;
}
