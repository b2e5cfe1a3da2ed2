// Puts one build's files into an output folder that other crates and the user may write to as well.
// A module is a compiled shader file, and the manifest is the JSON file that lists the entry
// points. The folder's record (`.rgpu-outputs`, see record.ts) says which crate wrote each module,
// and so which modules a build may replace or remove.
import { lstatSync, readFileSync, readlinkSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { lockPath } from '../../cache/layout';
import { ancestorsOf } from '../../project/manifests';
import { type Context, warn } from '../../support/context';
import { RgpuError, isDenied, isDiskFull } from '../../support/errors';
import { shortHash } from '../../support/hash';
import { takeLock } from '../../support/lock';
import { fileStamp, isFile, realPath, statOf } from '../../support/read';
import { makeFolder, remove, sweepTemporaries, writeAtomically } from '../../support/write';
import {
  type OutputOwner,
  RECORD_NAME,
  type RecordedBuild,
  isUnchanged,
  moduleHash,
  normalised,
  readBuilds,
  recordContent,
  withFiles,
} from './record';

/**
 * The suffix, such as `.bak` or `.2.bak`, of the backup that is made before a module replaces a
 * file that no build is known to have written.
 */
export const SET_ASIDE_SUFFIX = /(\.\d+)?\.bak$/;
/** Linux gives up on a chain of symlinks at this length. */
const MAX_LINKS = 40;

/**
 * Who wrote a module. It is `unknown` if the record does not name the module, and `nobody` if the
 * module's file does not exist.
 */
export type ModuleOwner = 'this crate' | 'another crate' | 'unknown' | 'nobody';

export interface OutputFiles {
  folder: string;
  owner: OutputOwner;
  /** The content of each module, by file name. */
  modules: Map<string, Buffer>;
  /**
   * Returns the names of files that are known to come from a build even if the record does not name
   * them, such as the modules that the manifest lists.
   */
  generatedNames: () => string[];
  /**
   * Returns the content, by path, of the files that describe the modules: first the generated Rust
   * file (the bindings), then the manifest.
   */
  listings: (ownerOf: (name: string) => ModuleOwner) => Map<string, Buffer>;
}

export interface OutputChange {
  path: string;
  change: 'added' | 'changed' | 'removed';
}

interface Changes {
  /** Files that a module is about to replace and that no build is known to have written. */
  foreignFiles: string[];
  /** The path and new content of each file that is missing or outdated, in the order of writing. */
  writes: [string, Buffer][];
  /** The modules that the crate wrote earlier and no longer makes. */
  removals: string[];
  /**
   * The content of `.rgpu-outputs` while the modules are being written. It names both the old
   * modules and the new ones.
   */
  interimRecord: Buffer;
  /** The content of `.rgpu-outputs` once all files have been written and removed. */
  record: Buffer;
  /**
   * If this build replaces modules that another checkout of the same crate seems to have written,
   * this is the path of that checkout's `Cargo.toml`.
   */
  otherCheckout: string | null;
}

function isLink(path: string): boolean {
  return statOf(dirname(path))?.isDirectory()
    ? (lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ?? false)
    : false;
}

/**
 * Follows symlinks from `path` to the file that a write must replace, so that the links themselves
 * are kept. That file need not exist yet.
 */
function linkTarget(path: string): string {
  let target = path;
  for (let count = 0; count < MAX_LINKS; count++) {
    const folder = realPath(dirname(target));
    if (!isLink(target)) return join(folder, basename(target));
    target = resolve(folder, readlinkSync(target));
  }
  throw new RgpuError('io', `${path} is a symlink that leads back to itself`, 'delete that link');
}

function hasContent(path: string, content: Buffer): boolean {
  return isFile(path) && readFileSync(path).equals(content);
}

/**
 * Throws if one of `paths` is taken by something other than a regular file, or if two of them lead
 * to the same file through a symlink.
 */
function checkTargets(paths: string[]): void {
  const pathByTarget = new Map<string, string>();
  for (const path of paths) {
    const stats = statOf(path);
    if (stats && !stats.isFile()) {
      const message = `${path} is ${stats.isDirectory() ? 'a folder' : 'not a regular file'}`;
      throw new RgpuError('io', message, 'move it away, or choose another --output-dir');
    }
    const target = linkTarget(path);
    const other = pathByTarget.get(target);
    if (other !== undefined) {
      const message = `the outputs ${other} and ${path} are the same file, through a symlink`;
      throw new RgpuError('io', message, 'delete that link');
    }
    pathByTarget.set(target, path);
  }
}

/**
 * The root of the git repository that holds a crate. A crate that cargo downloaded counts as a
 * repository of its own, because cargo's home may lie inside another one.
 */
function repositoryOf({ manifestPath }: OutputOwner): string | undefined {
  const isRoot = (dir: string): boolean =>
    ['.git', '.cargo-ok'].some((it) => statOf(join(dir, it)));
  return ancestorsOf(dirname(manifestPath)).find(isRoot);
}

/** Whether `recorded` is the crate `owner`, which may have been renamed or moved since. */
function isSameCrate(recorded: OutputOwner, owner: OutputOwner): boolean {
  if (recorded.manifestPath === owner.manifestPath) return true;
  return recorded.package === owner.package && !isFile(recorded.manifestPath);
}

/** Two packages of one name may be checkouts of one crate, unless one repository holds both. */
function mayBeOtherCheckout(recorded: OutputOwner, owner: OutputOwner): boolean {
  if (recorded.package !== owner.package || isSameCrate(recorded, owner)) return false;
  const repository = repositoryOf(recorded);
  return !repository || repository !== repositoryOf(owner);
}

/** Refuses to replace a module of one of the `others`, unless that crate no longer exists. */
function refuseClash(folder: string, build: RecordedBuild, others: RecordedBuild[]): void {
  for (const other of others.filter(({ manifestPath }) => isFile(manifestPath))) {
    const name = [...build.files.keys()].find((it) => isUnchanged(folder, other, it));
    if (name === undefined) continue;
    const key = other.package === build.package ? 'manifestPath' : 'package';
    throw new RgpuError(
      'output-clash',
      `${join(folder, name)} belongs to ${other[key]}, and ${build[key]} would replace it`,
      'give each crate its own --output-dir, or delete that file',
    );
  }
}

/**
 * Whether two names in `folder` mean the same file. Names that differ only in case do so on a file
 * system that ignores case.
 */
function isSameFile(folder: string, a: string, b: string): boolean {
  if (a.toLowerCase() !== b.toLowerCase()) return false;
  return a === b || fileStamp(join(folder, a)) === fileStamp(join(folder, b));
}

/** Returns those of `names` whose present file is not empty and not known to come from a build. */
function foreignNames(
  names: string[],
  { folder, generatedNames }: OutputFiles,
  recorded: RecordedBuild[],
): string[] {
  const isRecorded = (name: string): boolean =>
    recorded.some((build) =>
      [...build.files.keys()].some(
        (it) => isSameFile(folder, it, name) && isUnchanged(folder, build, it),
      ),
    );
  const unrecorded = names.filter((name) => statOf(join(folder, name))?.size && !isRecorded(name));
  const generated = unrecorded.length > 0 ? generatedNames() : [];
  return unrecorded.filter((name) => !generated.some((it) => isSameFile(folder, it, name)));
}

/**
 * Works out what must change in the folder, and throws if something is refused. It writes nothing.
 */
function planChanges(outputs: OutputFiles, home: string): Changes {
  const { folder, modules } = outputs;
  const realFolder = realPath(folder);
  const build: RecordedBuild = {
    ...normalised(outputs.owner),
    files: new Map([...modules].map(([name, content]) => [name, moduleHash(name, content)])),
  };
  const recorded = readBuilds(realFolder, home);
  const checkouts = recorded.filter((it) => mayBeOtherCheckout(it, build));
  const ofThisCrate = recorded.filter((it) => isSameCrate(it, build) || checkouts.includes(it));
  const ofOtherCrates = recorded.filter((it) => !ofThisCrate.includes(it));
  // Only this crate's earlier build with the same target and manifest name is replaced. What seems
  // to be another checkout of the crate may be an unrelated crate of the same name, so its modules
  // are never removed.
  const replaced = recorded.filter((it) => isSameCrate(it, build) && it.variant === build.variant);
  const kept = recorded.filter((it) => !replaced.includes(it));
  refuseClash(folder, build, ofOtherCrates);

  const isNamedBy = (builds: RecordedBuild[], name: string): boolean =>
    builds.some(({ files }) => files.has(name));
  const isWritten = (name: string): boolean =>
    modules.has(name) || [...modules.keys()].some((it) => isSameFile(folder, it, name));
  const listings = outputs.listings((name) => {
    if (!isFile(join(folder, name))) return 'nobody';
    if (isWritten(name) || isNamedBy(ofThisCrate, name)) return 'this crate';
    return isNamedBy(ofOtherCrates, name) ? 'another crate' : 'unknown';
  });
  const inFolder = (name: string): string => join(folder, name);
  checkTargets([...[...modules.keys(), RECORD_NAME].map(inFolder), ...listings.keys()]);

  const changed = [...modules].filter(([name, content]) => !hasContent(inFolder(name), content));
  const changedNames = changed.map(([name]) => name);
  const linkTargets = new Set([...modules.keys()].map((name) => linkTarget(inFolder(name))));
  const removals = replaced.flatMap((earlier) =>
    [...earlier.files.keys()].filter(
      (name) =>
        !isWritten(name) &&
        !isNamedBy(kept, name) &&
        // We make no symlinks, so a module that is one belongs to the user.
        !isLink(inFolder(name)) &&
        // The path of a module that this build writes may be a symlink to this file, which must
        // then stay.
        !linkTargets.has(join(realFolder, name)) &&
        isUnchanged(folder, earlier, name),
    ),
  );
  const losesModule = (other: RecordedBuild): boolean =>
    changedNames.some((name) => isUnchanged(folder, other, name));
  return {
    foreignFiles: foreignNames(changedNames, outputs, recorded).map(inFolder),
    writes: [
      ...changed.map(([name, content]): [string, Buffer] => [inFolder(name), content]),
      ...[...listings].filter(([path, content]) => !hasContent(path, content)),
    ],
    removals: removals.map(inFolder),
    interimRecord: recordContent(realFolder, [...recorded, build]),
    record: recordContent(realFolder, [
      ...kept.map((other) => withFiles(other, (name) => !isWritten(name))),
      build,
    ]),
    otherCheckout: checkouts.find(losesModule)?.manifestPath ?? null,
  };
}

/**
 * Returns what `updateFolder` would do to the output files. The record is not one of them, since no
 * program but ours reads it.
 */
export function pendingChanges(outputs: OutputFiles, { home }: Context): OutputChange[] {
  const { writes, removals } = planChanges(outputs, home);
  return [
    ...writes.map(([path]): OutputChange => ({ path, change: isFile(path) ? 'changed' : 'added' })),
    ...removals.map((path): OutputChange => ({ path, change: 'removed' })),
  ];
}

/** Replaces the file at `path`, or the one behind it if `path` is a symlink, in one step. */
async function writeThrough(path: string, content: Buffer): Promise<void> {
  await writeAtomically(linkTarget(path), content);
}

/**
 * Backs up `path` by copying it to a `.bak` file. It is not renamed, because a running program
 * would then find the module missing for a moment.
 */
async function setAside(path: string, context: Context): Promise<void> {
  const content = readFileSync(path);
  const isUsable = (it: string): boolean => !isLink(it) && (!statOf(it) || hasContent(it, content));
  let copy = `${path}.bak`;
  for (let count = 2; !isUsable(copy); count++) copy = `${path}.${count}.bak`;
  await writeAtomically(copy, content);
  const kept = `its content is now in ${basename(copy)}`;
  warn(context, `replacing ${path}, which no shader build is known to have written; ${kept}`);
}

/**
 * Lets a build go on without locking the output folder if the lock cannot be created. The lock
 * lives in our cache folder, and a read-only or full cache must not fail the build.
 */
function unlessCacheRefuses(error: unknown): null {
  if (isDenied(error) || isDiskFull(error)) return null;
  throw error;
}

/**
 * Writes only the files whose content differs. Each is replaced atomically, so that a running
 * program that reloads it never reads half a file.
 */
export async function updateFolder(outputs: OutputFiles, context: Context): Promise<void> {
  const { home } = context;
  const recordPath = join(outputs.folder, RECORD_NAME);
  // Most builds change nothing, and those need neither the lock nor a writable folder.
  const expected = planChanges(outputs, home);
  if (expected.writes.length === 0 && hasContent(recordPath, expected.record)) return;

  makeFolder(outputs.folder);
  const folder = realPath(outputs.folder);
  const lock = {
    path: lockPath(home, `outputs-${shortHash(folder)}`),
    purpose: `writing to ${folder}`,
  };
  await using _lock = await takeLock(lock, context).catch(unlessCacheRefuses);
  const changes = planChanges(outputs, home);
  if (changes.otherCheckout) {
    const advice = 'if that is another crate, give each its own --output-dir';
    warn(context, `replacing what ${changes.otherCheckout} wrote to ${folder}; ${advice}`);
  }
  const targetFolders = changes.writes.map(([path]) => dirname(linkTarget(path)));
  for (const it of new Set([folder, ...targetFolders])) await sweepTemporaries(it);
  for (const path of changes.foreignFiles) await setAside(path, context);

  // The interim record names both the old and the new modules, so that the next build recognises
  // them all if this one is killed.
  if (!hasContent(recordPath, changes.record))
    await writeThrough(recordPath, changes.interimRecord);
  for (const [path, content] of changes.writes) await writeThrough(path, content);
  for (const path of changes.removals) await remove(path);
  if (!hasContent(recordPath, changes.record)) await writeThrough(recordPath, changes.record);
}
