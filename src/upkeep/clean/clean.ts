// The command `clean`, which removes what shader builds have put into a project's target folder. It
// reads only the project's manifests and cargo's config, so it needs no toolchain and no lockfile.
import { readdirSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { discardFolder } from '../../cache/commit';
import { DEFAULT_SETTINGS } from '../../model/shader-settings';
import { select } from '../../project/selection';
import { describePackage } from '../../project/settings';
import { textOf } from '../../project/toml';
import { Workspace } from '../../project/workspace';
import {
  crateCopyLock,
  ownNameOf,
  ownPath,
  workspaceTargetFolder,
} from '../../shader/target-folder';
import { type Context, throwIfCancelled } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isHeld, withLock } from '../../support/lock';
import { isFolder, listFolder, realPath, statOf } from '../../support/read';
import { diskUsage } from '../inventory';
import {
  type SortedFiles,
  type TargetFolder,
  sortCrateCopies,
  sortTargetFolder,
} from './sort-files';

export interface CleanRequest {
  /** Any folder of the workspace. */
  dir: string;
  /** Replaces the setting `target-dir-path` of every package. */
  targetDirPath: string | null;
  dryRun: boolean;
}

export interface Cleaned {
  dryRun: boolean;
  /** The files and folders that were removed, or in a dry run would be. Sizes are in bytes. */
  removed: { path: string; size: number }[];
  /** What lies in the same folders and stays, because nothing shows that we made it. */
  kept: string[];
  /** In bytes. */
  freed: number;
}

interface Places {
  targetFolders: TargetFolder[];
  /** The folders named `rgpu-crates`, which hold copies of shader crates that cargo downloaded. */
  crateCopies: string[];
}

/** Finds every folder that a build of one of the workspace's packages may have written to. */
function placesOf({ dir, targetDirPath }: CleanRequest, context: Context): Places {
  // With a `pointer`, the manifest in `dir` names a shader crate, which may be in another workspace.
  const { workspace, pointer } = select({ dir }, context);
  const workspaces = [workspace, new Workspace(dir, workspace.manifests)];
  const packages = workspaces.flatMap((it) =>
    [...it.members()].flatMap((member) =>
      [null, pointer].map((from) => describePackage(member, it.root, from)),
    ),
  );
  const names = [...new Set(packages.map(({ name }) => name))];
  const targetFolders = new Map<string, TargetFolder>();
  const workspaceTargets = new Set<string>();
  for (const { dir, workspaceManifestPath, settings } of packages) {
    const target = workspaceTargetFolder(dirname(workspaceManifestPath), dir, context);
    workspaceTargets.add(target);
    const usual = resolve(target, DEFAULT_SETTINGS.targetDirPath);
    const setting = textOf(settings.build['target-dir-path']) ?? usual;
    for (const chosen of targetDirPath === null ? [usual, setting] : [targetDirPath]) {
      const path = resolve(target, chosen);
      const isWorkspaceTarget = realPath(path) === realPath(target);
      const folder = { path, isDefault: path === usual, isWorkspaceTarget, packages: names };
      targetFolders.set(realPath(path), folder);
    }
  }
  // When the host is cross-compiled, the copies are in the subfolder for its target.
  const crateCopies = [...(targetDirPath === null ? workspaceTargets : [])]
    .flatMap((target) => [target, ...listFolder(target).map((name) => join(target, name))])
    .map((folder) => ownPath(folder, 'crateCopies'))
    .filter(isFolder);
  return {
    targetFolders: [...targetFolders.values()].filter(({ path }) => isFolder(path)),
    crateCopies: [...new Map(crateCopies.map((it) => [realPath(it), it])).values()],
  };
}

async function removeSorted(
  { ours, kept }: SortedFiles,
  result: Cleaned,
  context: Context,
): Promise<void> {
  const counted = new Set<string>();
  for (const path of ours) {
    throwIfCancelled(context);
    const size = diskUsage(path, counted);
    if (!result.dryRun) await discardFolder(path);
    result.removed.push({ path, size });
    result.freed += size;
  }
  result.kept.push(...kept);
}

/** Removes a folder of ours unless something is left in it, or a new build has started there. */
async function removeIfEmpty(folder: string): Promise<void> {
  await rmdir(folder).catch(() => undefined);
}

async function cleanTargetFolder(
  folder: TargetFolder,
  result: Cleaned,
  context: Context,
): Promise<void> {
  const path = ownPath(folder.path, 'lock');
  const clean = (): Promise<void> => removeSorted(sortTargetFolder(folder), result, context);
  if (result.dryRun) return clean();
  // Taking the lock writes into the folder, which must not happen to one that has nothing of ours.
  const sorted = statOf(path) ? null : sortTargetFolder(folder);
  if (sorted?.ours.length === 0) return removeSorted(sorted, result, context);
  const purpose = `cleaning ${folder.path}`;
  const lock = { purpose, exclusive: true, freesSpace: true };
  await withLock({ ...lock, path }, context, () =>
    withLock({ ...lock, path: ownPath(folder.path, 'hostLock') }, context, clean),
  );
  if (folder.isDefault) await removeIfEmpty(folder.path);
}

/** Whether a build is copying a downloaded crate into `copy`, or is compiling it there. */
function isBeingBuilt(copy: string, context: Context): boolean {
  const hasLock = (folder: string): boolean =>
    readdirSync(folder, { withFileTypes: true }).some((it) => {
      const path = join(folder, it.name);
      if (!it.isDirectory()) return false;
      return ownNameOf(it.name) === 'lock' ? isHeld(path, context) : hasLock(path);
    });
  return isHeld(crateCopyLock(copy), context) || (isFolder(copy) && hasLock(copy));
}

async function cleanCrateCopies(folder: string, result: Cleaned, context: Context): Promise<void> {
  const sorted = sortCrateCopies(folder);
  // A copy's locks lie inside it and would be removed with it, so they cannot be waited for.
  const busy = result.dryRun ? undefined : sorted.ours.find((it) => isBeingBuilt(it, context));
  if (busy !== undefined) {
    const message = `a shader is being built in ${busy}`;
    throw new RgpuError('in-use', message, 'run this again when that build has ended');
  }
  await removeSorted(sorted, result, context);
  if (!result.dryRun && sorted.ours.length > 0) await removeIfEmpty(folder);
}

export async function cleanProject(request: CleanRequest, context: Context): Promise<Cleaned> {
  const { targetFolders, crateCopies } = placesOf(request, context);
  const result: Cleaned = { dryRun: request.dryRun, removed: [], kept: [], freed: 0 };
  for (const folder of targetFolders) await cleanTargetFolder(folder, result, context);
  for (const folder of crateCopies) await cleanCrateCopies(folder, result, context);
  // One folder may lie in another, as `target/rgpu` does in `target`, whose rules do not know it.
  const sortedApart = [...targetFolders.map(({ path }) => path), ...crateCopies];
  return { ...result, kept: result.kept.filter((path) => !sortedApart.includes(path)) };
}
