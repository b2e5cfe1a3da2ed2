// Sorts the files in a target folder into those that our shader builds made, and the rest. The user
// can make any folder the target folder, even the project itself or one that their own cargo builds
// in. So a name alone proves nothing: `release` or `configs` may as well be the user's. A symlink is
// never followed, and whatever is in doubt is kept.
import { type Stats, lstatSync } from 'node:fs';
import { basename, join } from 'node:path';
import { hasInputsRecord } from '../../shader/compile/freshness';
import { type OwnName, errorLog, isLaneName, ownNameOf } from '../../shader/target-folder';
import { isFile, listFolder, readText } from '../../support/read';
import { abandonedTemporaries, ownerOfTemporary } from '../../support/write';
import { isTargetName } from '../../toolchain/target';

/** A folder in which everything is ours is listed in place of its content. */
export interface SortedFiles {
  ours: string[];
  kept: string[];
}

/**
 * Says whether a file or folder is ours. For a folder that may be only partly ours, it returns the
 * rule for what is inside.
 */
type Rule = (path: string, stats: Stats) => boolean | Rule;

/** What is known of a target folder before its files are looked at. */
export interface TargetFolder {
  path: string;
  /** Whether it has the name that we give it by default, and the user did not choose it. */
  isDefault: boolean;
  /** Whether it is also the folder in which the user's own cargo builds the workspace. */
  isWorkspaceTarget: boolean;
  /** The names of the workspace's packages, after which we name our logs. */
  packages: string[];
}

const CARGO_LOCK = '.cargo-lock';
/** cargo keeps what it compiles in these subfolders of a profile's folder, such as `release`. */
const UNIT_FOLDERS = ['.fingerprint', 'build', 'deps', 'examples', 'incremental'];
const CARGO_NOTES = ['.rustc_info.json', '.future-incompat-report.json'];

const isEmptyFolder = (path: string, stats: Stats): boolean =>
  stats.isDirectory() && listFolder(path).length === 0;

function filesNamed(pattern: RegExp): Rule {
  return (path, stats) => stats.isFile() && pattern.test(basename(path));
}

function foldersNamed(pattern: RegExp): Rule {
  return (path, stats) => stats.isDirectory() && pattern.test(basename(path));
}

/** For each of our names in a target folder, the rule that recognises what we put under it. */
const OWN_RULES: Record<OwnName, Rule> = {
  // The copies of downloaded crates are sorted by `sortCrateCopies`, under locks of their own.
  crateCopies: () => false,
  lock: () => false,
  hostLock: () => false,
  hostBuild: (path, stats) => stats.isDirectory() && hasInputsRecord(path),
  lastBuilds: (path, stats) => isEmptyFolder(path, stats) || filesNamed(/^[0-9a-f]{16}\.json$/),
  featureUsage: () => filesNamed(/^[0-9a-f]{16}\.json$/),
  configs: () => filesNamed(/^[0-9a-f]{16}\.toml$/),
  checkouts: () => (path) => /^[0-9a-f]{8}$/.test(basename(path)) && cargoFolderRule(false),
  linkedModules: (_, stats) => stats.isDirectory(),
  unitInputs: (path) => hasInputsRecord(join(path, '..')),
  restored: () => filesNamed(/^[0-9a-f]{16}$/),
};

/**
 * The rules for the macros and build scripts in each of `UNIT_FOLDERS`. cargo gives each a hash:
 * as `NAME-HASH`, or in newer versions as `build/NAME/HASH`.
 */
function hostUnitRule(folderName: string): Rule {
  if (folderName === 'deps') return (path) => /-[0-9a-f]{16}(\.|$)/.test(basename(path));
  if (folderName === 'incremental') return foldersNamed(/-[0-9a-z]{12,13}$/);
  return (path, stats) =>
    foldersNamed(/-[0-9a-f]{16}$/)(path, stats) || foldersNamed(/^[0-9a-f]{16}$/);
}

/** The rule inside a profile's folder, for the host's code or for SPIR-V. */
function profileRule(isForSpirv: boolean): Rule {
  return (path, stats) => {
    const name = basename(path);
    if (stats.isDirectory() && UNIT_FOLDERS.includes(name))
      return isForSpirv || isEmptyFolder(path, stats) || hostUnitRule(name);
    const isResult = isForSpirv && /\.(spv\.json|d|rlib)$/.test(name);
    return stats.isFile() && (isResult || /^\.cargo(-\w+)?-lock$/.test(name));
  };
}

const isProfileFolder = (path: string): boolean => isFile(join(path, CARGO_LOCK));

/**
 * Whether everything in this SPIR-V profile folder was compiled with our flags, which cargo repeats
 * in each crate's fingerprint. spirv-builder and cargo-gpu make folders of the same name.
 */
function hasOnlyOurUnits(profile: string): boolean {
  const within = (folders: string[]): string[] =>
    folders.flatMap((folder) => listFolder(folder).map((name) => join(folder, name)));
  const fingerprints = within([
    ...within([join(profile, '.fingerprint')]),
    ...within(within([join(profile, 'build')])).map((unit) => join(unit, 'fingerprint')),
  ]).filter((path) => /^lib-.*\.json$/.test(basename(path)));
  return (
    fingerprints.length > 0 &&
    fingerprints.every((path) => readText(path)?.includes('--cfg=rgpu_backend_'))
  );
}

/** The rule inside the folder of one SPIR-V target. */
function spirvTargetRule(folder: string, isShared: boolean): Rule {
  const isOurProfile = (path: string): boolean =>
    isProfileFolder(path) && (!isShared || hasOnlyOurUnits(path));
  const profiles = listFolder(folder)
    .map((name) => join(folder, name))
    .filter(isProfileFolder);
  return (path) => {
    if (basename(path) === 'CACHEDIR.TAG') return profiles.every(isOurProfile);
    return isOurProfile(path) && profileRule(true);
  };
}

/**
 * The rule inside a folder that we gave cargo as its target directory. `isShared` says that another
 * cargo builds there too. Its macros and build scripts cannot be told from ours, so all are kept.
 */
function cargoFolderRule(isShared: boolean): Rule {
  return (path, stats) => {
    const name = basename(path);
    const own = ownNameOf(name);
    if (own) return OWN_RULES[own](path, stats);
    if (stats.isFile()) return !isShared && CARGO_NOTES.includes(name);
    if (!stats.isDirectory()) return false;
    if (isLaneName(name)) return cargoFolderRule(false);
    // An earlier release recorded here which crate had last written each module.
    if (name === 'occupants') return filesNamed(/^[0-9a-f]{16}$/);
    if (isTargetName(name)) return spirvTargetRule(path, isShared);
    return !isShared && isProfileFolder(path) && profileRule(false);
  };
}

/** Whether a cargo that we did not start has built in the folder. */
function isSharedWithCargo({ path, isWorkspaceTarget }: TargetFolder): boolean {
  // cargo writes CACHEDIR.TAG into a target folder that it creates, but we create ours before cargo
  // starts. A `.d` file in a host's profile folder belongs to a finished program or library, and a
  // shader build makes only macros and build scripts for the host.
  const hasHostResults = (profile: string): boolean =>
    isProfileFolder(profile) && listFolder(profile).some((name) => name.endsWith('.d'));
  return (
    isWorkspaceTarget ||
    isFile(join(path, 'CACHEDIR.TAG')) ||
    listFolder(path).some((name) => hasHostResults(join(path, name)))
  );
}

/** Whether a shader build of ours has left its record in the folder, or in a subfolder for cargo. */
function wasBuiltIn(folder: string): boolean {
  const subfolders = listFolder(folder).flatMap((name) => {
    const path = join(folder, name);
    if (ownNameOf(name) === 'checkouts') return listFolder(path).map((it) => join(path, it));
    return isLaneName(name) ? path : [];
  });
  return hasInputsRecord(folder) || subfolders.some((it) => !isLink(it) && wasBuiltIn(it));
}

function isLink(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ?? false;
}

function sortInside(folder: string, rule: Rule): SortedFiles {
  const sorted: SortedFiles = { ours: abandonedTemporaries(folder), kept: [] };
  for (const name of listFolder(folder).filter((it) => ownerOfTemporary(it) === null)) {
    const path = join(folder, name);
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (!stats) continue;
    const verdict = !stats.isSymbolicLink() && rule(path, stats);
    if (typeof verdict === 'function' && stats.isDirectory()) {
      const { ours, kept } = sortInside(path, verdict);
      if (ours.length === 0) sorted.kept.push(path);
      else sorted.ours.push(...(kept.length === 0 ? [path] : ours));
      if (ours.length > 0) sorted.kept.push(...kept);
    } else {
      (verdict === true ? sorted.ours : sorted.kept).push(path);
    }
  }
  return sorted;
}

/**
 * Sorts the content of a folder in which shaders are compiled. The files by which the others are
 * recognised come last in `ours`, so that a removal in that order can be killed and run again.
 */
export function sortTargetFolder(folder: TargetFolder): SortedFiles {
  const isUsed = folder.isDefault || wasBuiltIn(folder.path);
  const logs = folder.packages.map((name) => errorLog(folder.path, name));
  const ofCargoFolder = cargoFolderRule(isSharedWithCargo(folder));
  const rule: Rule = (path, stats) => {
    if (!isUsed) return false;
    const isLog = logs.includes(path) && /^error(\[E\d+\])?: /.test(readText(path) ?? '');
    // In a folder of the user's choice, a target spec may be their own, with the very same text.
    const isSpec =
      folder.isDefault && path.endsWith('.json') && isTargetName(basename(path, '.json'));
    return (stats.isFile() && (isLog || isSpec)) || ofCargoFolder(path, stats);
  };
  const { ours, kept } = sortInside(folder.path, rule);
  const rank = (path: string): number =>
    [CARGO_LOCK, 'unitInputs'].indexOf(ownNameOf(basename(path)) ?? basename(path));
  return {
    ours: ours.sort((a, b) => rank(a) - rank(b)),
    kept: kept.filter((path) => !['lock', 'hostLock'].includes(ownNameOf(basename(path)) ?? '')),
  };
}

/** Sorts the content of `rgpu-crates`, which has a folder for each copy of a downloaded crate. */
export function sortCrateCopies(folder: string): SortedFiles {
  if (isLink(folder)) return { ours: [], kept: [folder] };
  return sortInside(folder, foldersNamed(/^[0-9a-f]{8}$/));
}
