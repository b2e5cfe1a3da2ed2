// Builds the dependency graph from the manifests and the lockfile, without running cargo. A crate's
// manifest is read only when a walk of the graph reaches that crate.
import {
  declaredCandidate,
  localCandidate,
  lockedCandidate,
  missingCandidate,
  uncertainCandidate,
} from './candidate';
import type { Dependency } from './dependency';
import {
  type Candidate,
  type Crate,
  type Edge,
  type Graph,
  SPIRV_STD,
  makeCrate,
  once,
} from './graph';
import { LockMatcher, allowsVersion, describeMismatch } from './lock-matcher';
import type { LockedPackage, Lockfile } from './lockfile';
import { type LocalPackage, isProcMacro } from './manifests';
import { commitOfSourceId, namedCommit } from './origin';
import { type Overrides, patchesFor } from './overrides';
import { exactVersion } from './requirement';
import { tableAt } from './toml';
import type { Workspace } from './workspace';

export const NO_LOCKFILE = 'there is no Cargo.lock';

type Target = Pick<Edge, 'to' | 'isPinned'>;

export class FileGraph implements Graph {
  readonly mayHoldSeveral: boolean;
  /** Describes the first disagreement between the lockfile and a manifest that was seen so far. */
  mismatch: string | null = null;
  private readonly matcher: LockMatcher | null;
  private readonly crates = new Map<LocalPackage | LockedPackage, Crate>();

  constructor(
    private readonly workspace: Workspace,
    private readonly overrides: Overrides,
    lock: Lockfile | null,
  ) {
    this.matcher = lock && new LockMatcher(lock, workspace, overrides);
    this.mayHoldSeveral = lock?.named(SPIRV_STD).length !== 1;
  }

  whyUnstable(): string | null {
    const staleness = this.matcher?.staleness() ?? null;
    this.mismatch ??= staleness;
    return staleness;
  }

  crateOf(local: LocalPackage): Crate {
    const known = this.crates.get(local);
    if (known) return known;
    const crate = makeCrate(local.name, local.version, {
      features: tableAt(local.toml, 'features'),
      isProcMacro: isProcMacro(local.toml),
      candidate: local.name === SPIRV_STD ? localCandidate(local.dir, local.version) : null,
      edges: once(() => this.edgesOf(local, local.dependencies)),
    });
    this.crates.set(local, crate);
    return crate;
  }

  directEdges(member: LocalPackage): Edge[] {
    this.mismatch ??= this.matcher?.mismatchOf(member) ?? null;
    const direct = member.dependencies.filter(({ name }) => name === SPIRV_STD);
    return this.edgesOf(member, direct);
  }

  private edgesOf(owner: LocalPackage, dependencies: Dependency[]): Edge[] {
    const from = this.crateOf(owner);
    return dependencies.flatMap((usage) => {
      const target = usage.kind === 'normal' ? this.targetOf(owner, usage) : null;
      return target ? [{ from, to: target.to, usage, isPinned: target.isPinned }] : [];
    });
  }

  private targetOf(owner: LocalPackage, dependency: Dependency): Target | null {
    const { name, origin } = dependency;
    const { matcher } = this;
    if (origin.kind === 'path') {
      if (name === SPIRV_STD && matcher?.match(owner, dependency).length === 0) {
        this.noteMismatch(owner, dependency);
      }
      return { to: this.crateAt(origin.dir, name, owner.path), isPinned: true };
    }
    if (!matcher) return this.unlockedTarget(dependency, NO_LOCKFILE);

    const [locked, another] = matcher.match(owner, dependency);
    if (another) {
      const reason = `Cargo.lock holds several ${name} that suit ${owner.name}`;
      return { to: unknownCrate(name, reason), isPinned: false };
    }
    if (locked) {
      const isPinned = name === SPIRV_STD && this.isPinned(dependency, locked);
      return { to: this.lockedCrate(locked, matcher), isPinned };
    }
    if (name !== SPIRV_STD && !matcher.mustBeLocked(owner, dependency)) return null;
    this.noteMismatch(owner, dependency);
    return this.unlockedTarget(dependency, describeMismatch(owner, dependency));
  }

  private noteMismatch(owner: LocalPackage, dependency: Dependency): void {
    if (this.mismatch === null && this.matcher?.mustBeLocked(owner, dependency)) {
      this.mismatch = describeMismatch(owner, dependency);
    }
  }

  /** Whether the manifests allow no other package than the locked one for this dependency. */
  private isPinned(dependency: Dependency, { source, replacement }: LockedPackage): boolean {
    if (replacement !== null) return false;
    const isExact = exactVersion(dependency.requirement ?? '*') !== null;
    if (source === null) return isExact || dependency.requirement === null;
    if (!source.startsWith('git+')) return isExact;
    const commit = commitOfSourceId(source) ?? '';
    const patches = patchesFor(this.overrides, dependency);
    if (patches.length > 0 && !isExact && dependency.requirement !== null) return false;
    return (patches.length > 0 ? patches : [dependency]).every(({ origin }) =>
      commit.startsWith(namedCommit(origin) ?? 'no commit'),
    );
  }

  /**
   * Returns the crate that a registry or git dependency leads to when Cargo.lock does not list it,
   * as far as the manifests determine that. `reason` says why the dependency is not locked.
   */
  private unlockedTarget(dependency: Dependency, reason: string): Target {
    const { name, requirement } = dependency;
    const unknown = (why: string): Target => ({ to: unknownCrate(name, why), isPinned: false });
    if (name !== SPIRV_STD) return unknown(reason);
    if (this.overrides.replacements.some((it) => it.name === name)) {
      return unknown(`${reason}, and [replace] may apply to spirv-std`);
    }
    const [patch, another] = patchesFor(this.overrides, dependency).filter(({ origin }) => {
      const local = origin.kind === 'path' ? this.workspace.manifests.packageAt(origin.dir) : null;
      return !local || allowsVersion(dependency, local.version);
    });
    // cargo ignores a patch whose version does not meet this requirement or another crate's. A
    // patch therefore counts as certain only if the dependency has no version requirement, or if it
    // has an exact one and the patch is a local package, whose version was checked above.
    const isSure =
      requirement === null || (patch?.origin.kind === 'path' && exactVersion(requirement) !== null);
    if (another || (patch && !isSure))
      return unknown(`${reason}, and [patch] may apply to spirv-std`);

    const { origin, requirement: wanted } = patch ?? dependency;
    if (origin.kind === 'path')
      return { to: this.crateAt(origin.dir, name, '[patch]'), isPinned: true };
    return { to: spirvStdCrate(declaredCandidate(origin, wanted, reason)), isPinned: true };
  }

  private crateAt(dir: string, name: string, declarer: string): Crate {
    const local = this.workspace.manifests.packageAt(dir);
    if (local?.name === name) return this.crateOf(local);
    if (name === SPIRV_STD) return spirvStdCrate(missingCandidate(dir, declarer));
    return unknownCrate(name, `the package ${name} does not exist in ${dir}`);
  }

  private lockedCrate(original: LockedPackage, matcher: LockMatcher): Crate {
    let crate = this.crates.get(original);
    if (!crate) this.crates.set(original, (crate = this.readLocked(original, matcher)));
    return crate;
  }

  private readLocked(original: LockedPackage, matcher: LockMatcher): Crate {
    const locked = matcher.afterReplacing(original);
    if (!locked) return this.overriddenDifferently(original.name);
    const { name, version, source } = locked;
    if (source === null) {
      const dir = matcher.folderOf(locked);
      return dir === null ? this.overriddenDifferently(name) : this.crateAt(dir, name, '[patch]');
    }
    const isFromGit = source.startsWith('git+');
    const targetOf = (dependency: LockedPackage | null): Crate => {
      if (!dependency) return unknownCrate('?', `Cargo.lock lacks a dependency of ${name}`);
      if (isFromGit || matcher.isUsableFromCratesIo(dependency))
        return this.lockedCrate(dependency, matcher);
      return this.overriddenDifferently(dependency.name);
    };
    const crate: Crate = makeCrate(name, version, {
      candidate: name === SPIRV_STD ? lockedCandidate(source, version) : null,
      edges: once(() =>
        matcher.lock
          .dependenciesOf(locked)
          .map((it) => ({ from: crate, to: targetOf(it), usage: null, isPinned: false })),
      ),
    });
    return crate;
  }

  private overriddenDifferently(name: string): Crate {
    const reason = `Cargo.lock does not match the [patch] or [replace] of \`${name}\``;
    this.mismatch ??= reason;
    return unknownCrate(name, reason);
  }
}

function spirvStdCrate(candidate: Candidate): Crate {
  return makeCrate(SPIRV_STD, candidate.known.version ?? null, { candidate });
}

function unknownCrate(name: string, reason: string): Crate {
  return name === SPIRV_STD
    ? spirvStdCrate(uncertainCandidate(reason))
    : makeCrate(name, null, { gap: reason });
}
