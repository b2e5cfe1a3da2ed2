import { basename, resolve } from 'node:path';
import type { ProjectQuery } from '../model/request';
import { RgpuError } from '../support/errors';
import { isFolder, realPath, statOf } from '../support/read';
import { type Dependency, invalidManifest } from './dependency';
import { expandFolders, isPattern, matchesPattern } from './glob';
import {
  type LocalPackage,
  type CargoManifest,
  type Manifests,
  ancestorsOf,
  isWithin,
  isWorkspaceRoot,
} from './manifests';
import { tableAt, textsOf } from './toml';

const MAX_NAMES_SHOWN = 20;

/** The cargo workspace that contains a folder. A standalone package is a workspace of one. */
export class Workspace {
  readonly root: CargoManifest;
  /** The manifest in the given folder, or else in its nearest ancestor that has one. */
  readonly nearest: CargoManifest;
  private everyMember: Set<LocalPackage> | undefined;

  constructor(
    dir: string,
    readonly manifests: Manifests,
  ) {
    this.nearest = nearestManifest(dir, manifests);
    this.root = manifests.rootOf(this.nearest);
  }

  /**
   * Returns the members that `packages` names, or with `workspace` all that `exclude` does not
   * name. If neither is given, returns the package of `this.nearest`, or every member if that
   * manifest is the workspace root.
   */
  select({ packages = [], workspace, exclude = [] }: ProjectQuery): LocalPackage[] {
    const own = this.manifests.packageAt(this.nearest.dir);
    if (own && !this.has(own)) {
      const problem = `the package is inside the workspace ${this.root.path}, but not a member`;
      const hint =
        "add it to that workspace's `members` or `exclude`, or give it an empty [workspace]";
      throw invalidManifest(own.path, problem, hint);
    }
    if (packages.length === 0 && !workspace && own && !isWorkspaceRoot(own)) return [own];
    const named = packages.flatMap((name) => (own?.name === name ? own : this.named(name)));
    if (named.length > 0 && !workspace) return [...new Set(named)];
    const excluded = new Set(exclude.flatMap((name) => this.matching(name)));
    return [...this.members()].filter((member) => !excluded.has(member));
  }

  matching(name: string): LocalPackage[] {
    return [...this.members()].filter((it) =>
      isPattern(name)
        ? matchesPattern(name, it.name)
        : name === it.name || name === `${it.name}@${it.version}`,
    );
  }

  private named(name: string): LocalPackage[] {
    const named = this.matching(name);
    if (named.length > 0) return named;
    const members = [...this.members()];
    const names = members.slice(0, MAX_NAMES_SHOWN).map((member) => member.name);
    if (members.length > MAX_NAMES_SHOWN) names.push('…');
    const message = `the workspace ${this.root.path} has no package \`${name}\``;
    throw new RgpuError('package-not-found', message, `pass -p with one of: ${names.join(', ')}`);
  }

  has(candidate: LocalPackage): boolean {
    if (this.everyMember) return this.everyMember.has(candidate);
    const { dir } = candidate;
    if (dir === this.root.dir || this.listedFolders(dir).includes(dir)) return true;
    return this.members().has(candidate);
  }

  /** Returns all members. A listed folder with no manifest, like an empty submodule, is skipped. */
  members(): Set<LocalPackage> {
    if (this.everyMember) return this.everyMember;
    const members = new Set<LocalPackage>();
    const folders = new Set([this.root.dir, ...this.listedFolders()]);
    for (const dir of folders) {
      const member = this.manifests.packageAt(dir);
      if (!member) continue;
      members.add(member);
      for (const { origin } of member.dependencies) {
        if (origin.kind !== 'path' || folders.has(origin.dir)) continue;
        if (this.isImplicitMember(origin.dir)) folders.add(origin.dir);
      }
    }
    return (this.everyMember = members);
  }

  /** Returns every local package that cargo loads to resolve the workspace, members or not. */
  localPackages(overrides: Dependency[]): Set<LocalPackage> {
    const members = this.members();
    const packages = new Set(members);
    const add = ({ origin }: Dependency): void => {
      const local = origin.kind === 'path' ? this.manifests.packageAt(origin.dir) : null;
      if (local) packages.add(local);
    };
    overrides.forEach(add);
    for (const local of packages) {
      local.dependencies.filter(({ kind }) => kind !== 'dev' || members.has(local)).forEach(add);
    }
    return packages;
  }

  /** Whether a member's path dependency in `dir` is itself a member, without being listed. */
  private isImplicitMember(dir: string): boolean {
    if (!isWorkspaceRoot(this.root) || this.manifests.excludes(this.root, dir)) return false;
    if (isWithin(dir, this.root.dir)) return true;
    const manifest = this.manifests.at(dir);
    return manifest !== null && this.manifests.rootOf(manifest) === this.root;
  }

  /**
   * Returns the folders that `workspace.members` lists. If `only` is given, entries that cannot
   * match that folder may be skipped, which saves expanding their globs.
   */
  private listedFolders(only?: string): string[] {
    const { dir, toml } = this.root;
    const mayMatch = (entry: string): boolean => {
      const name = basename(entry);
      return only === undefined || isPattern(name) || only.endsWith(name);
    };
    return textsOf(tableAt(toml, 'workspace').members)
      .filter(mayMatch)
      .flatMap((it) => (isPattern(it) ? expandFolders(dir, it, only) : resolve(dir, it)))
      .filter((folder) => !this.manifests.excludes(this.root, folder));
  }
}

function nearestManifest(dir: string, manifests: Manifests): CargoManifest {
  if (!isFolder(dir)) {
    const problem = statOf(dir) ? 'is not a folder' : 'does not exist';
    throw new RgpuError('no-crate', `${dir} ${problem}`, "name the shader crate's folder");
  }
  const hint = "run this in a shader crate's folder, or name a source with --rust-gpu VERSION";
  // Symlinks are resolved first, because cargo sees its working folder without them.
  for (const folder of ancestorsOf(realPath(dir))) {
    const manifest = manifests.at(folder);
    if (manifest) return manifest;
  }
  throw new RgpuError('no-crate', `there is no Cargo.toml in ${dir} or above it`, hint);
}
