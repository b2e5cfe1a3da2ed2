// Keeps cargo from reusing outdated code. cargo misses some changes to a crate's inputs (the files
// that it is compiled from), as the table in ../inputs.ts shows. So each target folder has a
// record, `rgpu-inputs.json`, of the inputs of each package compiled there. A package whose inputs
// differ from the record is cleaned with `cargo clean --package` before cargo builds.
//
// The record can only make cargo do more work. A local package (a workspace member or path
// dependency) is cleaned unless the record shows it to be unchanged. So a record that is missing,
// damaged, moved or unfinished costs time and nothing else.
import * as v from 'valibot';
import { readLockfile } from '../../project/lockfile';
import { type Context, detail } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { type FileContents, digestOfFile } from '../../support/file-contents';
import { fileStamp, listFolder, readJson } from '../../support/read';
import { writeAtomically } from '../../support/write';
import type { CargoUnit } from '../../toolchain/cargo-output';
import type { Inputs } from '../inputs';
import type { ShaderPlan } from '../plan/plan';
import { profileName } from '../plan/settings';
import { isOwnName, ownPath } from '../target-folder';
import type { ShaderCommand } from './command';

const FORMAT = 1;
/** A command line on Windows holds 32,767 characters. */
const MOST_PACKAGES_PER_CLEAN = 300;

const states = v.record(v.string(), v.nullable(v.string()));

const packageRecord = v.object({
  /**
   * The state of each input, by path, or null if it is unknown. In `content`, a state is a digest
   * of the file or folder. In `link`, it is only the path that results from resolving symlinks.
   */
  content: states,
  link: states,
  /**
   * `cargo clean` works on one target and profile at a time. This has a key for each such pair in
   * which the package's compiled code matches the recorded inputs. The value holds the digests of
   * the shader modules that were compiled there, by path.
   */
  trustedIn: v.record(v.string(), v.record(v.string(), v.string())),
});

const folderRecord = v.object({
  format: v.literal(FORMAT),
  /**
   * The paths of the target folder and the workspace, and whether cargo uses checksums. If any
   * differs, the record is not trusted, because cargo could wrongly reuse code from another
   * checkout or from a copied folder.
   */
  origin: v.string(),
  /** This is true while cargo runs, and stays true if the build is killed. */
  isCompiling: v.boolean(),
  packages: v.record(v.string(), packageRecord),
});

/** What is needed to run `cargo clean`. */
type Cleaner = Pick<ShaderCommand, 'cargo' | 'cwd' | 'cleanArgs'>;

type PackageRecord = v.InferOutput<typeof packageRecord>;

/** Whether the folder has a record of any format, which shows that we have compiled there. */
export function hasInputsRecord(folder: string): boolean {
  const anyFormat = v.object({ format: v.number(), origin: v.string() });
  return readJson(ownPath(folder, 'unitInputs'), anyFormat) !== null;
}

const COMPARISONS = ['content', 'link'] as const;

const untrusted = (): PackageRecord => ({ content: {}, link: {}, trustedIn: {} });

function variantOf({ settings }: ShaderPlan): string {
  return `${settings.target} ${profileName(settings)}`;
}

/**
 * One build's use of a folder that cargo compiles in. The caller holds the target folder's lock.
 */
export class CargoFolder {
  private readonly origin: string;
  private readonly packages = new Map<string, PackageRecord>();
  /** The packages whose inputs this build has to record. */
  private readonly used = new Set<string>();
  /** The local packages that were found unchanged, or were cleaned. */
  private readonly checked = new Set<string>();
  /** The packages that may have read files which we do not know of. */
  private readonly unknown = new Set<string>();
  private readonly wasEmpty: boolean;
  private readonly extraInputs: string[];
  private runningCargos = 0;

  /** `plans` are all that this build will compile in the folder. */
  constructor(
    readonly path: string,
    plans: ShaderPlan[],
    private readonly contents: FileContents,
  ) {
    this.origin = JSON.stringify([path, plans[0]?.project.workspaceRoot, plans[0]?.usesChecksums]);
    this.wasEmpty = listFolder(path).every(isOwnName);
    this.extraInputs = [...new Set(plans.flatMap(({ extraInputs }) => extraInputs))];
    const stored = readJson(ownPath(path, 'unitInputs'), folderRecord);
    const isValid = stored?.origin === this.origin && !stored.isCompiling;
    for (const [name, record] of Object.entries(stored?.packages ?? {})) {
      const isUnchanged = COMPARISONS.every((comparison) =>
        Object.entries(record[comparison]).every(
          ([it, state]) => isValid && contents.hasState(it, comparison, state),
        ),
      );
      this.packages.set(name, isValid && isUnchanged ? record : untrusted());
    }
  }

  /**
   * Cleans each package that cargo might wrongly take for fresh, and must precede each run of
   * cargo. If cleaning fails, the error is returned and not thrown, because the build that follows
   * is likely to fail with a more helpful message.
   */
  async beforeCargo(
    plan: ShaderPlan,
    command: Cleaner,
    context: Context,
  ): Promise<RgpuError | null> {
    if (this.runningCargos++ === 0 && this.used.size === 0) await this.write(true);
    const { path } = plan.project.lockfile;
    const lockfileBefore = fileStamp(path);
    const failure = await this.cleanStale(plan, command, context);
    // As it starts, `cargo clean` drops from the lockfile any package that is not a dependency any
    // more, and then fails if it was asked to clean that package. So we try again with the new
    // lockfile.
    const isOutdated = failure !== null && fileStamp(path) !== lockfileBefore;
    return isOutdated ? this.cleanStale(plan, command, context) : failure;
  }

  /**
   * Returns an error if cargo reused a local package that `beforeCargo` could not check. That
   * happens when cargo adds the package to the lockfile only as it builds.
   */
  checkReused({ project }: ShaderPlan, units: CargoUnit[]): RgpuError | null {
    const isUnchecked = ({ name, isLocal, isFresh, target }: CargoUnit): boolean =>
      isLocal && isFresh && target !== null && !this.checked.has(name);
    // With `-Zbuild-std`, `core` and its dependencies are local packages too. They come from the
    // toolchain and are never in the lockfile.
    const isLocked = ({ name }: CargoUnit): boolean =>
      readLockfile(project.lockfile.path)
        ?.named(name)
        .some((it) => it.source === null) ?? true;
    const name = units.filter(isUnchecked).find(isLocked)?.name;
    if (name === undefined) return null;
    const message = `cargo added ${name} to the lockfile during the build, and reused old code for it`;
    return new RgpuError('compile-failed', message, 'run this again');
  }

  /**
   * Records a run of cargo that came to its end. `modules` are the paths of the shader files that
   * the run produced, or null if they could not be read.
   */
  afterCargo(plan: ShaderPlan, { packages }: Inputs, modules: string[] | null): void {
    for (const [name, { sources, scriptInputs, isKnown }] of packages) {
      const record = this.recordOf(name);
      // With `-Zchecksum-freshness`, cargo compares the content of sources itself, so only their
      // symlinks need checking. `close` fills in the states that are null here.
      for (const path of sources) record[plan.usesChecksums ? 'link' : 'content'][path] = null;
      for (const path of scriptInputs) record.content[path] = null;
      // Only a registry or git package can still lack this key, since `beforeCargo` set it for the
      // local ones. Such a package is new to the record, and what cargo compiled for it is taken as
      // correct.
      record.trustedIn[variantOf(plan)] ??= {};
      if (!isKnown) this.unknown.add(name);
    }
    if (modules === null) this.unknown.add(plan.shader.name);
    else if (modules.length > 0) {
      const digests = Object.fromEntries(modules.map((path) => [path, digestOfFile(path)]));
      this.recordOf(plan.shader.name).trustedIn[variantOf(plan)] = digests;
    }
    this.runningCargos--;
  }

  /** Stores the record, unless some run of cargo did not reach `afterCargo`. */
  async close(): Promise<void> {
    if (this.runningCargos > 0 || this.used.size === 0) return;
    for (const name of this.used) {
      const record = this.recordOf(name);
      for (const comparison of COMPARISONS) {
        for (const path of Object.keys(record[comparison]))
          record[comparison][path] = this.contents.settledStateOf(path, comparison);
      }
    }
    for (const name of this.unknown) this.packages.set(name, untrusted());
    await this.write(false);
  }

  private async cleanStale(
    plan: ShaderPlan,
    command: Cleaner,
    context: Context,
  ): Promise<RgpuError | null> {
    const locked = readLockfile(plan.project.lockfile.path)?.packages ?? [];
    const local = new Set(locked.flatMap(({ name, source }) => (source === null ? name : [])));
    const stale = [...new Set(locked.map(({ name }) => name))]
      .filter((name) => local.has(name) || this.packages.has(name))
      .filter((name) => !this.isTrusted(name, plan, local));

    if (stale.length > 0 && !this.wasEmpty) {
      detail(context, `cleaning ${stale.join(', ')}, since cargo might miss a change`);
      const failure = await cleanPackages(stale, command, this.path);
      if (failure) return failure;
    }
    for (const name of stale) {
      const record = this.recordOf(name);
      if (local.has(name) && this.lacksExtraInputs(record)) {
        record.trustedIn = {};
        for (const path of this.extraInputs) record.content[path] = null;
      }
      record.trustedIn[variantOf(plan)] = {};
    }
    for (const name of local) this.checked.add(name);
    return null;
  }

  private recordOf(name: string): PackageRecord {
    const record = this.packages.get(name) ?? untrusted();
    this.packages.set(name, record);
    this.used.add(name);
    return record;
  }

  /**
   * Whether the record lacks one of the inputs that cargo does not know of, such as a newly given
   * `--watch-path`. That file may have changed since the package was compiled.
   */
  private lacksExtraInputs({ content }: PackageRecord): boolean {
    return this.extraInputs.some((path) => !Object.hasOwn(content, path));
  }

  private isTrusted(name: string, plan: ShaderPlan, local: Set<string>): boolean {
    // For a fresh crate, cargo would repeat the times that rustc printed in an earlier build.
    if (plan.request.timings && name === plan.shader.name) return false;
    const record = this.packages.get(name);
    const modules = record?.trustedIn[variantOf(plan)];
    if (!record || !modules || (local.has(name) && this.lacksExtraInputs(record))) return false;
    // A library of the same name may have overwritten the modules, even earlier in this build.
    const isIntact = ([path, digest]: [string, string]): boolean => digestOfFile(path) === digest;
    return name !== plan.shader.name || Object.entries(modules).every(isIntact);
  }

  private write(isCompiling: boolean): Promise<void> {
    const record: v.InferOutput<typeof folderRecord> = {
      format: FORMAT,
      origin: this.origin,
      isCompiling,
      packages: Object.fromEntries(this.packages),
    };
    return writeAtomically(ownPath(this.path, 'unitInputs'), JSON.stringify(record));
  }
}

async function cleanPackages(
  names: string[],
  { cargo, cwd, cleanArgs }: Cleaner,
  folder: string,
): Promise<RgpuError | null> {
  for (let start = 0; start < names.length; start += MOST_PACKAGES_PER_CLEAN) {
    const packages = names.slice(start, start + MOST_PACKAGES_PER_CLEAN);
    const args = [...cleanArgs, ...packages.map((name) => `--package=${name}`)];
    const { ok, stderr } = await cargo.run(args, cwd);
    if (ok) continue;
    const message = `cargo could not clean outdated crates from ${folder}\n${excerpt(stderr)}`;
    return new RgpuError('compile-failed', message, 'fix the cause above, and run this again');
  }
  return null;
}
