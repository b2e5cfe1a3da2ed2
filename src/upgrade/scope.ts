// Decides which workspaces an upgrade moves. A shader crate often has a workspace of its own, and
// has to stay on the same Rust-GPU as its builder. So the named folder's workspace moves with those
// below that folder, and with those of their path dependencies in the same repository.
import { basename, dirname } from 'node:path';
import { CRATES_IO, type SourceReport, reportSource } from '../model/source';
import { CargoConfigs, type ConfigFile } from '../project/cargo-config';
import type { Dependency } from '../project/dependency';
import { type WrittenEntry, entryOf, sharedEntries } from '../project/edit/manifest-edit';
import { SPIRV_STD } from '../project/graph';
import { type LockedPackage, type Lockfile, readLockfile } from '../project/lockfile';
import {
  type CargoManifest,
  type LocalPackage,
  Manifests,
  ancestorsOf,
} from '../project/manifests';
import { commitOfSourceId, namedCommit, parseSourceId } from '../project/origin';
import { listOverrides, readOverrides } from '../project/overrides';
import { matchesRequirement } from '../project/requirement';
import { lockfileOf } from '../project/selection';
import { Workspace } from '../project/workspace';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { isInside, readText } from '../support/read';
import { cargoHome } from '../toolchain/locate';
import { RUST_GPU_CRATES } from './crates';
import { type UpgradeNote, noteOn } from './note';
import { projectFiles, repositoryOf } from './project-files';

export interface MovedWorkspace {
  workspace: Workspace;
  lock: Lockfile | null;
  /** The config files that cargo reads in the workspace's root, highest precedence first. */
  configs: ConfigFile[];
  /** The members and their path dependencies, except for a checkout of Rust-GPU. */
  packages: LocalPackage[];
  /** The dependency entries of the root and of the members. */
  entries: WrittenEntry[];
}

export interface UpgradeScope {
  top: string;
  workspaces: MovedWorkspace[];
  /**
   * The project's files, which are searched for uses of the builders' methods and flags that the
   * new release has renamed or removed.
   */
  files: string[];
  notes: UpgradeNote[];
}

const isRustGpu = ({ name }: { name: string }): boolean => RUST_GPU_CRATES.includes(name);
const MENTIONS_RUST_GPU = new RegExp(RUST_GPU_CRATES.join('|'));

function usesRustGpu({ packages, entries }: MovedWorkspace): boolean {
  return (
    entries.some((it) => isRustGpu(it.dependency)) ||
    packages.some((it) => it.dependencies.some(isRustGpu))
  );
}

function isRustGpuItself({ workspace }: MovedWorkspace): boolean {
  return [...workspace.members()].some(isRustGpu);
}

function readWorkspace(workspace: Workspace, allConfigs: CargoConfigs): MovedWorkspace {
  const { root, manifests } = workspace;
  const configs = allConfigs.seenFrom(root.dir);
  const members = workspace.members();
  const packages = new Set(members);
  const follow = (dependency: Dependency): void => {
    const { origin } = dependency;
    const local =
      origin.kind === 'path' && !isRustGpu(dependency) && manifests.packageAt(origin.dir);
    if (local) packages.add(local);
  };
  listOverrides(readOverrides(root, configs)).forEach(follow);
  for (const local of packages)
    local.dependencies.filter((it) => it.kind !== 'dev' || members.has(local)).forEach(follow);
  const own = [...members].flatMap((user) => user.dependencies.map((it) => entryOf(user, it)));
  const lock = readLockfile(lockfileOf(workspace, allConfigs));
  return {
    workspace,
    lock,
    configs,
    packages: [...packages],
    entries: [...sharedEntries(root), ...own],
  };
}

function nothingToMove({ workspace: { root }, lock }: MovedWorkspace): RgpuError {
  const users = lock ? usersOf(lock, lock.named(SPIRV_STD)) : [];
  const message = `${root.path} and its packages name none of Rust-GPU's crates`;
  const hint =
    users.length > 0
      ? `their Rust-GPU comes with ${users.join(' and ')}, so move to a newer version of that`
      : "name the shader crate's folder; if a dependency brings spirv-std, move to a newer version of that";
  return new RgpuError('no-spirv-std', message, hint);
}

/** `top` is the top folder of the project that holds `dir`. */
export function findScope(dir: string, top: string, context: Context): UpgradeScope {
  const manifests = new Manifests(cargoHome(context));
  const configs = new CargoConfigs(cargoHome(context));
  const known = new Map<CargoManifest, MovedWorkspace>();
  const workspaceAt = (folder: string): MovedWorkspace => {
    const workspace = new Workspace(folder, manifests);
    const found = known.get(workspace.root) ?? readWorkspace(workspace, configs);
    known.set(workspace.root, found);
    return found;
  };

  const named = workspaceAt(dir);
  // This refuses a package that lies in a workspace without being a member, as cargo does.
  named.workspace.select({ dir });
  if (isRustGpuItself(named)) {
    const message = `${named.workspace.root.path} is the workspace of Rust-GPU's own crates`;
    throw new RgpuError('usage', message, 'update it with git, or name a project that uses it');
  }

  const files = projectFiles(top);
  const notes: UpgradeNote[] = [];
  const moved = new Set([named]);
  for (const path of files.filter((it) => basename(it) === 'Cargo.toml')) {
    try {
      const other = workspaceAt(dirname(path));
      if (isInside(other.workspace.root.dir, dir) && usesRustGpu(other) && !isRustGpuItself(other))
        moved.add(other);
    } catch (error) {
      // A template or a test's input may look like a manifest without being one.
      if (!(error instanceof RgpuError)) throw error;
      if (isInside(path, dir) && MENTIONS_RUST_GPU.test(readText(path) ?? ''))
        notes.push(noteOn([path], `this was left as it is, because ${error.message}`));
    }
  }
  for (const { packages } of moved) {
    for (const local of packages.filter((it) => it.dependencies.some(isRustGpu))) {
      const other = workspaceAt(local.dir);
      if (repositoryOf(local.dir) === repositoryOf(dir) && !isRustGpuItself(other))
        moved.add(other);
    }
  }
  const workspaces = [...moved].filter(usesRustGpu);
  if (workspaces.length === 0) throw nothingToMove(named);

  const left = [...known.values()].filter(
    (it) => !moved.has(it) && usesRustGpu(it) && !isRustGpuItself(it),
  );
  if (left.length > 0) {
    const paths = left.map((it) => it.workspace.root.path);
    notes.push(
      noteOn(
        paths,
        'another workspace uses Rust-GPU too; to keep it in step, upgrade its folder as well',
      ),
    );
  }
  // A file belongs to the innermost workspace around it. Those outside all, such as CI's, count too.
  const roots = [...known.values()].sort(
    (a, b) => b.workspace.root.dir.length - a.workspace.root.dir.length,
  );
  const isInScope = (file: string): boolean => {
    const owner = roots.find((it) => isInside(file, it.workspace.root.dir));
    return !owner || !left.includes(owner);
  };
  return { top, workspaces, files: files.filter(isInScope), notes };
}

/** Names the packages from elsewhere, other than Rust-GPU's own, that depend on one of `used`. */
export function usersOf(lock: Lockfile, used: LockedPackage[]): string[] {
  return lock.packages
    .filter((it) => it.source !== null && !isRustGpu(it))
    .filter((it) => lock.dependenciesOf(it).some((other) => other && used.includes(other)))
    .map(({ name, version }) => `${name} ${version}`);
}

/** Returns what the lockfile has for a dependency of these local packages. */
export function lockedFor(
  { name, requirement }: Dependency,
  users: LocalPackage[],
  lock: Lockfile | null,
): LockedPackage[] {
  return users
    .flatMap((user) => lock?.named(user.name).filter((it) => it.source === null) ?? [])
    .flatMap((user) => lock?.dependenciesOf(user) ?? [])
    .filter((it): it is LockedPackage => it?.name === name)
    .filter((it) => requirement === null || matchesRequirement(it.version, requirement));
}

function reportLocked({ source, version }: LockedPackage): SourceReport {
  if (source === null) return reportSource({ kind: 'path', version });
  const origin = parseSourceId(source);
  if (origin.kind !== 'git') return reportSource({ kind: CRATES_IO, version });
  return reportSource({ kind: 'git', version, url: origin.url, commit: commitOfSourceId(source) });
}

function reportDeclared({ origin, requirement }: Dependency): SourceReport {
  if (origin.kind === 'path') {
    // Rust-GPU keeps its crates in the folder `crates` of a checkout.
    const crates = ancestorsOf(origin.dir)
      .slice(1, 3)
      .find((it) => basename(it) === 'crates');
    return reportSource({ kind: 'path', path: crates ? dirname(crates) : origin.dir });
  }
  if (origin.kind === 'git')
    return reportSource({ kind: 'git', url: origin.url, commit: namedCommit(origin) });
  // Without a lockfile, the lowest version that the requirement names is the best guess.
  const [, series, rest = '.0'] = /^[=^~> ]*(\d+\.\d+)(\.\d[\w.-]*)?/.exec(requirement ?? '') ?? [];
  return reportSource({ kind: CRATES_IO, version: series ? series + rest : null });
}

/** Returns the Rust-GPUs that these workspaces use now, as far as their files tell. */
export function currentSources(workspaces: MovedWorkspace[]): SourceReport[] {
  const reports = workspaces.flatMap(({ packages, lock }) =>
    packages.flatMap((user) =>
      user.dependencies.filter(isRustGpu).map((dependency) => {
        const [locked] = lockedFor(dependency, [user], lock);
        const isUsable = locked && (locked.source !== null || dependency.origin.kind !== 'path');
        return isUsable ? reportLocked(locked) : reportDeclared(dependency);
      }),
    ),
  );
  return [...new Map(reports.map((it) => [JSON.stringify(it), it])).values()];
}
