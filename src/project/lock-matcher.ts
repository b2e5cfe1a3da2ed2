// Matches the dependencies in the manifests with the packages in the lockfile, and detects where
// the lockfile is out of date.
import { groupBy } from '../support/group';
import type { Dependency } from './dependency';
import { once } from './graph';
import type { LockedPackage, Lockfile } from './lockfile';
import type { LocalPackage } from './manifests';
import { comesFrom } from './origin';
import { type Overrides, type Patch, listOverrides, patchesFor } from './overrides';
import { matchesRequirement } from './requirement';
import type { Workspace } from './workspace';

export function allowsVersion({ requirement }: Dependency, version: string): boolean {
  return requirement === null || matchesRequirement(version, requirement);
}

export class LockMatcher {
  private readonly dependencyLists = new Map<LocalPackage, Map<string, LockedPackage[]>>();

  constructor(
    readonly lock: Lockfile,
    private readonly workspace: Workspace,
    private readonly overrides: Overrides,
  ) {}

  /** Returns the locked packages that fit this dependency of `owner`. Normally there is one. */
  match(owner: LocalPackage, dependency: Dependency): LockedPackage[] {
    const listed = this.lockedDependencies(owner).get(dependency.name) ?? [];
    const allowed = listed.filter((locked) => allowsVersion(dependency, locked.version));
    const patches = patchesFor(this.overrides, dependency);
    if (patches.length > 0) {
      const patched = allowed.filter((locked) => patches.some((it) => this.is(locked, it)));
      // A [patch] entry may fit the requirement although the lockfile does not use it. Only cargo
      // can say whether it would apply, so the empty list is returned, which makes the lockfile
      // count as out of date.
      const maySuit = (patch: Patch): boolean =>
        this.recordsOf(patch).every((locked) => allowsVersion(dependency, locked.version));
      if (patched.length > 0 || patches.some(maySuit)) return patched;
    }
    return allowed.filter((locked) => this.is(locked, dependency));
  }

  /** Returns the folder of a locked package that a `path` in [patch] or [replace] provides. */
  folderOf(locked: LockedPackage): string | null {
    const origin = listOverrides(this.overrides).find((it) => this.is(locked, it))?.origin;
    return origin?.kind === 'path' ? origin.dir : null;
  }

  /**
   * Returns the package that is used for `locked` once [replace] is applied, or null if the
   * lockfile and the manifest disagree about the replacement.
   */
  afterReplacing(locked: LockedPackage): LockedPackage | null {
    if (locked.replacement === null && this.overrides.replacements.length === 0) return locked;
    const wanted = this.overrides.replacements.find(
      (it) => it.name === locked.name && it.replacedVersion === locked.version,
    );
    if (locked.replacement === null) return !wanted || this.is(locked, wanted) ? locked : null;
    const replacement = this.lock.find(locked.replacement);
    return wanted && replacement && this.is(replacement, wanted) ? replacement : null;
  }

  /**
   * Whether a crates.io package can depend on `locked`. If `locked` comes from git, that is
   * possible only through a [patch] entry.
   */
  isUsableFromCratesIo(locked: LockedPackage): boolean {
    if (!locked.source?.startsWith('git+')) return true;
    return this.overrides.patches.some((patch) => this.is(locked, patch));
  }

  /**
   * Whether the lockfile must list a dependency. cargo always locks the dev-dependencies and
   * optional dependencies of workspace members, but may omit those of other packages.
   */
  mustBeLocked(owner: LocalPackage, { kind, optional }: Dependency): boolean {
    return (kind !== 'dev' && !optional) || this.workspace.has(owner);
  }

  /** Returns the first reason in the whole workspace for cargo to update the lockfile, or null. */
  readonly staleness = once((): string | null => {
    const { manifests } = this.workspace;
    const owners = new Set(this.workspace.members());
    for (const override of listOverrides(this.overrides)) {
      const { name, origin } = override;
      const local = origin.kind === 'path' ? manifests.packageAt(origin.dir) : undefined;
      if (local === null || this.lock.named(name).length === 0) continue;
      if (this.recordsOf(override).length === 0)
        return `Cargo.lock predates the override of \`${name}\``;
      if (local && this.entryOf(local)) owners.add(local);
    }
    for (const owner of owners) {
      const mismatch = this.mismatchOf(owner);
      if (mismatch !== null) return mismatch;
      for (const { origin, name } of owner.dependencies) {
        if (origin.kind !== 'path' || !this.lockedDependencies(owner).has(name)) continue;
        const local = manifests.packageAt(origin.dir);
        if (local) owners.add(local);
      }
    }
    return null;
  });

  /**
   * Describes the first dependency of `owner` that is missing from the lockfile, or returns null.
   */
  mismatchOf(owner: LocalPackage): string | null {
    const locked = this.lockedDependencies(owner);
    const isLocked = (dependency: Dependency): boolean =>
      dependency.origin.kind === 'path'
        ? (locked.get(dependency.name)?.some(({ source }) => source === null) ?? false)
        : this.match(owner, dependency).length > 0;
    const missing = owner.dependencies.find((it) => !isLocked(it) && this.mustBeLocked(owner, it));
    return missing ? describeMismatch(owner, missing) : null;
  }

  private lockedDependencies(owner: LocalPackage): Map<string, LockedPackage[]> {
    let byName = this.dependencyLists.get(owner);
    if (!byName) {
      const entry = this.entryOf(owner);
      const locked = entry ? this.lock.dependenciesOf(entry).flatMap((it) => it ?? []) : [];
      this.dependencyLists.set(owner, (byName = groupBy(locked, ({ name }) => name)));
    }
    return byName;
  }

  /**
   * Finds a local package's lockfile entry. The version is ignored if the name is unique, because
   * cargo keeps a package's locked dependencies when only its own version has changed.
   */
  private entryOf({ name, version }: LocalPackage): LockedPackage | undefined {
    const entries = this.lock.named(name).filter((locked) => locked.source === null);
    return entries.length === 1 ? entries[0] : entries.find((it) => it.version === version);
  }

  /** Returns the lockfile's entries for a patch or replacement, including unused patches. */
  private recordsOf(override: Dependency): LockedPackage[] {
    const sameName = [...this.lock.named(override.name), ...this.lock.unusedPatches];
    return sameName.filter((locked) => this.is(locked, override));
  }

  private is(locked: LockedPackage, wanted: Dependency): boolean {
    const { name, origin } = wanted;
    if (locked.name !== name || !allowsVersion(wanted, locked.version)) return false;
    if (!comesFrom(locked.source, origin, this.lock.version)) return false;
    if (origin.kind !== 'path') return true;
    return this.workspace.manifests.packageAt(origin.dir)?.version === locked.version;
  }
}

export function describeMismatch(owner: LocalPackage, { name }: Dependency): string {
  return `Cargo.lock does not match the dependency \`${name}\` of \`${owner.name}\``;
}
