// One shader package as the checks see it, and what a check finds.
import type { Request } from '../model/request';
import type { Source } from '../model/source';
import type { Dependency } from '../project/dependency';
import { type LockedPackage, type Lockfile, readLockfile } from '../project/lockfile';
import { type LocalPackage, Manifests } from '../project/manifests';
import type { Project, ShaderPackage } from '../project/project';
import { matchesRequirement } from '../project/requirement';
import { appliesToSpirv } from '../project/target-cfg';
import { tableAt } from '../project/toml';
import { Workspace } from '../project/workspace';
import type { Context } from '../support/context';
import type { DiagnosisCode } from '../support/diagnoses';
import { cargoHome } from '../toolchain/locate';
import type { ShaderSettings } from '../model/shader-settings';

/** What is to be compiled. */
export interface Subject {
  /** Its `settings` are those that were asked for, which beat the crate's own. */
  request: Request & { settings?: Partial<ShaderSettings>; mode?: string };
  project: Project;
  shader: ShaderPackage;
  settings: ShaderSettings;
  /** The Rust-GPU that will compile it; null while the files leave that open. */
  source: Source | null;
}

export interface Problem {
  diagnosis: DiagnosisCode;
  message: string;
  hint: string;
  /** That the build fails. A build stops only for what is certain, and `doctor` for what is likely. */
  failure: 'certain' | 'likely' | 'possible';
}

/** An entry in the dependencies of one of the user's packages. */
export interface Use {
  user: LocalPackage;
  dependency: Dependency;
}

function mayBeCompiled({ kind, target }: Dependency): boolean {
  return kind === 'normal' && appliesToSpirv(target) !== false;
}

export function isSurelyCompiled({ kind, target, optional }: Dependency): boolean {
  return kind === 'normal' && !optional && appliesToSpirv(target) === true;
}

export function isProcMacro(manifest: unknown): boolean {
  const lib = tableAt(manifest, 'lib');
  return (lib['proc-macro'] ?? lib.proc_macro) === true;
}

export class ShaderUnderCheck {
  readonly workspace: Workspace;
  readonly lock: Lockfile | null;
  readonly own: LocalPackage;

  constructor(
    readonly subject: Subject,
    readonly context: Context,
  ) {
    const { shader, project } = subject;
    this.workspace = new Workspace(shader.dir, new Manifests(cargoHome(context)));
    this.lock = readLockfile(project.lockfile.path);
    const own = this.workspace.manifests.packageAt(shader.dir);
    if (!own) throw new Error(`${shader.manifestPath} is no longer a package`);
    this.own = own;
  }

  /** The shader, and the packages on this disk that are compiled to SPIR-V with it. */
  localCrates(isFollowed = mayBeCompiled): LocalPackage[] {
    const crates = new Set([this.own]);
    for (const { dependencies } of crates) {
      for (const { origin } of dependencies.filter(isFollowed)) {
        const local = origin.kind === 'path' && this.workspace.manifests.packageAt(origin.dir);
        if (local && !isProcMacro(local.toml)) crates.add(local);
      }
    }
    return [...crates];
  }

  /** What those packages depend on. */
  uses(isFollowed = mayBeCompiled): Use[] {
    return this.localCrates(isFollowed).flatMap((user) =>
      user.dependencies.filter(isFollowed).map((dependency) => ({ user, dependency })),
    );
  }

  usesOf(name: string): Use[] {
    return this.uses().filter(({ dependency }) => dependency.name === name);
  }

  /** Null also when the lockfile is out of date. */
  lockedFor({ user, dependency: { name, requirement } }: Use): LockedPackage | null {
    const entry = this.lock?.named(user.name).find(({ source }) => source === null);
    const candidates = (entry && this.lock?.dependenciesOf(entry)) ?? [];
    const fits = (it: LockedPackage | null): boolean =>
      it?.name === name && (requirement === null || matchesRequirement(it.version, requirement));
    return candidates.find(fits) ?? null;
  }
}
