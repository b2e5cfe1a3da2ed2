// A build script may ask us to compile a shader crate that cargo downloaded into CARGO_HOME. Every
// project shares that crate's folder, and compiling in place would write a lockfile and a target
// folder into it. So a copy of the crate is compiled instead.
import { lstatSync } from 'node:fs';
import { copyFile, readFile, readlink, symlink, utimes } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { Manifests, ancestorsOf, isWorkspaceRoot } from '../../project/manifests';
import { Workspace } from '../../project/workspace';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { shortHash } from '../../support/hash';
import { withLock } from '../../support/lock';
import { isFile, isInside, listFolder, readText, realPath } from '../../support/read';
import { makeFolder, replaceFile, writeAtomically } from '../../support/write';
import { cargoHome } from '../../toolchain/locate';
import type { ShaderRequest } from '../request';
import { crateCopyLock, ownPath } from '../target-folder';

const DOWNLOAD_AREAS = [join('registry', 'src'), join('git', 'checkouts')];

/**
 * Returns the folder of the registry crate or git checkout that holds `path`, or null. cargo keeps
 * them in `registry/src/INDEX/CRATE` and `git/checkouts/REPOSITORY/COMMIT`.
 */
function downloadAround(path: string, context: Pick<Context, 'env' | 'cwd'>): string | null {
  for (const name of DOWNLOAD_AREAS) {
    const area = realPath(join(cargoHome(context), name));
    const parts = isInside(path, area) ? relative(area, path).split(sep) : [];
    if (parts.length >= 2) return join(area, ...parts.slice(0, 2));
  }
  return null;
}

export function isDownloaded(dir: string, context: Pick<Context, 'env' | 'cwd'>): boolean {
  return downloadAround(realPath(dir), context) !== null;
}

/**
 * Returns the target folder of the project that runs us. The crate's copy goes there, so that
 * `cargo clean` in that project removes it.
 */
function callersTargetFolder({ env, cwd }: Context): string {
  if (!env.OUT_DIR) return resolve(cwd, env.CARGO_TARGET_DIR || 'target');
  // A build script's OUT_DIR lies a few levels below the target folder, which cargo marks with
  // CACHEDIR.TAG. Without that file the parent of OUT_DIR is used. OUT_DIR itself is avoided
  // because some programs embed every file in it.
  const [, script = '', ...above] = ancestorsOf(resolve(cwd, env.OUT_DIR));
  return above.slice(0, 4).find((it) => isFile(join(it, 'CACHEDIR.TAG'))) ?? script;
}

/**
 * Copies the files that are missing from `to` or differ in size or modification time, so that an
 * edit made to debug the downloaded crate reaches the copy.
 */
async function mirror(from: string, to: string, skipped: Set<string>): Promise<void> {
  const [original, copy] = [from, to].map((it) => lstatSync(it, { throwIfNoEntry: false }));
  if (!original || skipped.has(from)) return;
  if (original.isDirectory()) {
    makeFolder(to);
    for (const name of listFolder(from)) await mirror(join(from, name), join(to, name), skipped);
  } else if (original.isSymbolicLink()) {
    if (!copy) await symlink(await readlink(from), to);
  } else if (copy?.size !== original.size || Math.abs(copy.mtimeMs - original.mtimeMs) >= 2) {
    await replaceFile(to, async (temporary) => {
      await copyFile(from, temporary);
      await utimes(temporary, original.atime, original.mtime);
    });
  }
}

async function copyDownload(
  download: string,
  copy: string,
  dir: string,
  context: Context,
): Promise<void> {
  const { root } = new Workspace(dir, new Manifests(realPath(cargoHome(context))));
  const inCopy = (path: string): string => join(copy, relative(download, path));
  const lockfile = join(root.dir, 'Cargo.lock');
  const skipped = [root.path, lockfile, join(root.dir, 'target'), join(download, '.git')];
  await mirror(download, copy, new Set(skipped));
  // The copy usually lies inside the calling project's workspace. Without a [workspace] table of
  // its own, cargo would reject it as a package that is missing from that workspace's members.
  const manifest = `${readText(root.path)}${isWorkspaceRoot(root) ? '' : '\n[workspace]\n'}`;
  if (readText(inCopy(root.path)) !== manifest) await writeAtomically(inCopy(root.path), manifest);
  if (isFile(lockfile) && !isFile(inCopy(lockfile)))
    await writeAtomically(inCopy(lockfile), await readFile(lockfile));
}

/** Returns the request unchanged, or aimed at a copy if its crate is one that cargo downloaded. */
export async function outsideCargoHome(
  request: ShaderRequest,
  context: Context,
): Promise<ShaderRequest> {
  const dir = realPath(request.crate.dir);
  const download = downloadAround(dir, context);
  if (download === null) return request;
  const here = { ...context, cwd: realPath(context.cwd) };
  const target = callersTargetFolder(here);
  const output = request.mode === 'build' ? (request.settings.outputDir ?? '.') : target;
  if ([target, resolve(here.cwd, output)].some((it) => downloadAround(it, context))) {
    const message = `${download} is cargo's download, and this would write there`;
    const hint = 'run this from another folder, and name the crate as DIR or give --output-dir';
    throw new RgpuError('usage', message, hint);
  }
  const copies = ownPath(target, 'crateCopies', shortHash(download).slice(0, 8));
  makeFolder(copies);
  const copy = join(realPath(copies), basename(download));
  const lock = { path: crateCopyLock(dirname(copy)), purpose: `copying ${download}` };
  await withLock(lock, context, () => copyDownload(download, copy, dir, context));
  return {
    ...request,
    crate: { ...request.crate, dir: join(copy, relative(download, dir)) },
    originalOf: (folder) => join(download, relative(copy, folder)),
  };
}
