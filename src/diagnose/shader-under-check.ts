// The input of every diagnostic check (one shader package with its workspace and lockfile), and the
// type of the problems that the checks return.
import type { Request } from '../model/request';
import type { Source } from '../model/source';
import type { Dependency } from '../project/dependency';
import { type LockedPackage, type Lockfile, readLockfile } from '../project/lockfile';
import { type LocalPackage, Manifests, isProcMacro } from '../project/manifests';
import type { Project, ShaderPackage } from '../project/project';
import { matchesRequirement } from '../project/requirement';
import { appliesToSpirv } from '../project/target-cfg';
import { Workspace } from '../project/workspace';
import type { Context } from '../support/context';
import type { DiagnosisCode } from '../support/diagnoses';
import { cargoHome } from '../toolchain/locate';
import type { GivenSettings, ShaderSettings } from '../model/shader-settings';

/** The shader package that is about to be compiled, and how it will be compiled. */
export interface Subject {
  /**
   * `request.settings` holds only the build settings that came from flags or API options. Those
   * override the ones in the `metadata.rust-gpu.build` table of Cargo.toml.
   */
  request: Request & { settings?: GivenSettings; mode?: string };
  project: Project;
  shader: ShaderPackage;
  settings: ShaderSettings;
  /**
   * The Rust-GPU that will compile the shader, or null if the project's Cargo.toml files and
   * Cargo.lock do not determine it.
   */
  source: Source | null;
}

export interface Problem {
  diagnosis: DiagnosisCode;
  message: string;
  hint: string;
  /**
   * How sure it is that the build will fail. `build` stops only for a `certain` problem, while
   * `doctor` also fails for a `likely` one.
   */
  failure: 'certain' | 'likely' | 'possible';
}

/** A dependency entry, together with the local package (`user`) whose manifest declares it. */
export interface Use {
  user: LocalPackage;
  dependency: Dependency;
}

export function mayBeCompiled({ kind, target }: Dependency): boolean {
  return kind === 'normal' && appliesToSpirv(target) !== false;
}

/** Whether a dependency is compiled for SPIR-V whatever the features and the exact target are. */
export function isSurelyCompiled({ kind, target, optional }: Dependency): boolean {
  return kind === 'normal' && !optional && appliesToSpirv(target) === true;
}

export class ShaderUnderCheck {
  readonly workspace: Workspace;
  readonly lock: Lockfile | null;
  /** The shader's own package. */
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

  /** Returns the shader's package and the path dependencies that are compiled to SPIR-V with it. */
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

  /** Returns the dependency entries of all the packages in `localCrates`. */
  uses(isFollowed = mayBeCompiled): Use[] {
    return this.localCrates(isFollowed).flatMap((user) =>
      user.dependencies.filter(isFollowed).map((dependency) => ({ user, dependency })),
    );
  }

  usesOf(name: string): Use[] {
    return this.uses().filter(({ dependency }) => dependency.name === name);
  }

  /** Returns the Cargo.lock entry that fits a dependency, or null if there is none. */
  lockedFor({ user, dependency: { name, requirement } }: Use): LockedPackage | null {
    const entry = this.lock?.named(user.name).find(({ source }) => source === null);
    const candidates = (entry && this.lock?.dependenciesOf(entry)) ?? [];
    const fits = (it: LockedPackage | null): boolean =>
      it?.name === name && (requirement === null || matchesRequirement(it.version, requirement));
    return candidates.find(fits) ?? null;
  }
}
