// Works out the new lockfile. cargo does the resolving, on a temporary copy of the edited manifests
// and the old lockfile. It keeps every locked version that still fits, and it never looks for the
// old Rust-GPU, because no manifest names that any more.
import { readFileSync } from 'node:fs';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { stringify } from 'smol-toml';
import { rulesAgainst } from '../diagnose/known-bad';
import { CRATES_IO, withoutCredentials } from '../model/source';
import type { ConfigFile } from '../project/cargo-config';
import { minorOfGlam } from '../project/edit/glam-features';
import { SPIRV_STD } from '../project/graph';
import { type LockedPackage, Lockfile } from '../project/lockfile';
import { Manifests } from '../project/manifests';
import { readOverrides } from '../project/overrides';
import { isOlder } from '../project/requirement';
import { Shadow } from '../project/shadow';
import { type Table, tableAt } from '../project/toml';
import { readsLockfile } from '../project/too-new';
import { Workspace } from '../project/workspace';
import { asVersion3 } from '../shader/plan/lockfile';
import { type Context, step } from '../support/context';
import { RgpuError, excerpt } from '../support/errors';
import { isInside, isRecord, realPath } from '../support/read';
import { makeFolder, remove } from '../support/write';
import { Cargo } from '../toolchain/cargo';
import { EDITIONS, MODERN_CARGO, isWithin } from '../toolchain/features';
import type { Toolchain } from '../toolchain/identify';
import { cargoHome } from '../toolchain/locate';
import { unavailableDependency } from '../toolchain/unavailable';
import { type FileChange, plainText } from './file-change';
import type { GlamPlan } from './glam';
import { type UpgradeNote, noteOn } from './note';
import type { TargetRelease } from './release';
import { type MovedWorkspace, usersOf } from './scope';

export interface LockfileJob {
  moved: MovedWorkspace;
  lock: Lockfile;
  /** The new content of each edited manifest and config file, by its path. */
  edited: Map<string, Table>;
  release: TargetRelease;
  glam: GlamPlan;
  /** The toolchain that the user named, whose cargo is preferred. */
  toolchain: Toolchain | null;
}

const isFromIndex = ({ source }: LockedPackage): boolean =>
  /^(registry|sparse)\+/.test(source ?? '');

/**
 * Returns the path at which cargo is to read a config file. One with patches is copied, so that the
 * edits apply and its patches name the copied packages.
 */
async function configPath(
  { path, dir, toml }: ConfigFile,
  wasEdited: boolean,
  shadow: Shadow,
): Promise<string> {
  if (toml.patch === undefined && !wasEdited) return path;
  const { include: _readSeparately, ...copy } = structuredClone(toml);
  const rewrite = (table: unknown, key: string, move = (it: string) => it): void => {
    if (isRecord(table) && typeof table[key] === 'string')
      table[key] = move(resolve(dir, table[key]));
  };
  for (const patches of Object.values(tableAt(copy, 'patch')))
    for (const patch of Object.values(tableAt(patches)))
      rewrite(patch, 'path', (it) => shadow.pathOf(it));
  for (const source of Object.values(tableAt(copy, 'source')))
    for (const key of ['directory', 'local-registry']) rewrite(source, key);
  rewrite(copy.http, 'cainfo');
  makeFolder(dirname(shadow.pathOf(path)));
  await writeFile(shadow.pathOf(path), stringify(copy));
  return shadow.pathOf(path);
}

/**
 * Returns the manifests to resolve with. The newest crates need a newer Rust than an old release's
 * nightly, so for such a release the members claim that nightly's version, which cargo respects.
 */
function manifestsToResolve({ moved, edited }: LockfileJob, minor: number): Map<string, Table> {
  const manifests = new Map(edited);
  for (const { path, toml: old, edition } of isWithin(minor, MODERN_CARGO)
    ? []
    : moved.workspace.members()) {
    const toml = edited.get(path) ?? old;
    if (isWithin(minor, EDITIONS[edition] ?? {}))
      manifests.set(path, {
        ...toml,
        package: { ...tableAt(toml, 'package'), 'rust-version': `1.${minor}` },
      });
  }
  return manifests;
}

/** The temporary copy of a workspace, in which `cargo update` can run. */
class Trial {
  private constructor(
    private readonly cargo: Cargo,
    private readonly flags: string[],
    private readonly shadow: Shadow,
    readonly lockPath: string,
  ) {}

  static async prepare(job: LockfileJob, scratch: string, context: Context): Promise<Trial> {
    const { moved, lock, edited, release } = job;
    const shadow = new Shadow(scratch);
    const workspace = new Workspace(
      moved.workspace.root.dir,
      new Manifests(cargoHome(context), manifestsToResolve(job, release.rustMinor)),
    );
    const configs = moved.configs.map((it) => ({ ...it, toml: edited.get(it.path) ?? it.toml }));
    const overrides = readOverrides(workspace.root, configs);
    const manifest = await shadow.write({ workspace, lockPath: lock.path }, { overrides });
    const flags = ['--manifest-path', manifest];
    // cargo runs outside the project, so it finds only its own home's config by itself.
    for (const config of configs.reverse())
      if (!isInside(config.path, cargoHome(context)) || config.toml.patch)
        flags.push('--config', await configPath(config, edited.has(config.path), shadow));
    const lockPath = join(dirname(manifest), 'Cargo.lock');
    await writeFile(lockPath, plainText(readFileSync(lockPath, 'utf8')));
    const cargo = Cargo.modern(job.toolchain, context)
      .writingTo(join(scratch, '.target'))
      .with({
        CARGO_RESOLVER_LOCKFILE_PATH: lockPath,
        ...(!isWithin(release.rustMinor, MODERN_CARGO) && {
          CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS: 'fallback',
        }),
      });
    return new Trial(cargo, flags, shadow, lockPath);
  }

  get text(): string {
    return readFileSync(this.lockPath, 'utf8');
  }

  get lock(): Lockfile {
    return new Lockfile(this.lockPath, this.text);
  }

  /** Returns cargo's error, or null if it succeeded. */
  async update(...args: string[]): Promise<string | null> {
    const { ok, stderr } = await this.cargo.run(['update', ...args, ...this.flags]);
    return ok ? null : withoutCredentials(this.shadow.restorePaths(stderr));
  }

  move({ name, version, source }: LockedPackage, to: string): Promise<string | null> {
    const spec = `${source?.replace(/^registry\+/, '')}#${name}@${version}`;
    return this.update('--package', spec, '--precise', to);
  }
}

function cannotResolve(
  reason: string,
  { lock, release }: LockfileJob,
  context: Context,
): RgpuError {
  const message = `cargo cannot update ${lock.path} for Rust-GPU ${release.version}\n${excerpt(reason, 30)}`;
  const { hint = 'fix what cargo reports', diagnosis } =
    unavailableDependency(reason, context) ?? {};
  const needsNetwork = context.offline && /offline/.test(reason);
  return new RgpuError('unresolved', message, needsNetwork ? 'run this without --offline' : hint, {
    diagnosis,
  });
}

/** Returns the locked packages that the local ones depend on directly. */
function directDependencies(lock: Lockfile, { packages }: MovedWorkspace): LockedPackage[] {
  return lock.packages
    .filter((it) => it.source === null && packages.some(({ name }) => name === it.name))
    .flatMap((it) => lock.dependenciesOf(it))
    .filter((it) => it !== null);
}

/** A requirement may admit the old release or a later one, so each crate is moved to this one. */
async function lockRelease(trial: Trial, job: LockfileJob, context: Context): Promise<void> {
  const { moved, release } = job;
  const tried = new Set<string>();
  const idOf = ({ name, version }: LockedPackage): string => `${name}@${version}`;
  for (;;) {
    const { lock } = trial;
    const used = new Set(
      directDependencies(lock, moved).filter((it) => release.crates.includes(it.name)),
    );
    for (const crate of used)
      if (crate.version === release.version)
        for (const it of lock.dependenciesOf(crate))
          if (it && release.crates.includes(it.name)) used.add(it);
    const wrong = [...used].filter((it) => isFromIndex(it) && it.version !== release.version);
    const next = wrong.find((it) => !tried.has(idOf(it)));
    if (!next) return;
    tried.add(idOf(next));
    const refusal = await trial.move(next, release.version);
    if (refusal !== null) throw cannotResolve(refusal, job, context);
  }
}

/**
 * Before 0.10.0, spirv-std admits a range of glams, and cargo takes the newest. This moves it to the
 * project's, and then moves off the versions that are known to break the release. If cargo refuses
 * such a move, `build` explains what is in the way.
 */
async function avoidBadVersions(
  trial: Trial,
  { moved, lock: old, release, glam }: LockfileJob,
): Promise<void> {
  const source = { kind: CRATES_IO, version: release.version } as const;
  const ofSpirvStd = (lock: Lockfile): LockedPackage[] =>
    lock
      .named(SPIRV_STD)
      .filter((it) => it.version === release.version)
      .flatMap((it) => lock.dependenciesOf(it))
      .filter((it) => it !== null);
  const { lock } = trial;
  const own = lock.named('glam').find((it) => minorOfGlam(it.version) === glam.chosen.get(moved));
  const glams = ofSpirvStd(lock).filter((it) => it.name === 'glam');
  if (own && glams[0] && !glams.includes(own)) await trial.move(glams[0], own.version);

  for (const locked of ofSpirvStd(trial.lock)
    .concat(trial.lock.named('libm'))
    .filter(isFromIndex)) {
    const isNew = !old.named(locked.name).some((it) => it.version === locked.version);
    const rule = rulesAgainst(locked.name, locked.version, source).find(
      (it) => isNew || it.rustGpu !== null,
    );
    if (rule && isOlder(rule.use, locked.version)) await trial.move(locked, rule.use);
  }
}

/** Notes the crates from elsewhere that stay on another Rust-GPU, or on the glam that was left. */
function notesOn(
  lock: Lockfile,
  { moved, lock: { path }, release, glam }: LockfileJob,
): UpgradeNote[] {
  const direct = directDependencies(lock, moved);
  return lock.packages.flatMap((locked) => {
    const { name, version, source } = locked;
    const isOtherRustGpu =
      release.crates.includes(name) && (version !== release.version || !isFromIndex(locked));
    const isOldGlam = name === 'glam' && glam.moves.has(minorOfGlam(version));
    if (!isOtherRustGpu && !isOldGlam) return [];
    const users = usersOf(lock, [locked]);
    if (users.length === 0 && isOtherRustGpu && direct.includes(locked))
      users.push('a path dependency');
    if (users.length === 0) return [];
    const which = `${name} ${version}${source?.startsWith('git+') ? ' from git' : ''}`;
    const harm = isOldGlam
      ? 'its types do not mix with those of the new glam'
      : 'a shader can use only one Rust-GPU';
    return noteOn([path], `${which} is still used by ${users.join(', ')}; ${harm}`);
  });
}

/** cargo writes its newest format and LF, whereas the project's own tools may need the old ones. */
function inOldStyle(text: string, before: string, { lock, release }: LockfileJob): string {
  const keepsFormat4 = lock.version >= 4 && readsLockfile(release.rustMinor, 4);
  const formatted = keepsFormat4 || !/^version = 4$/m.test(text) ? text : asVersion3(text);
  if (formatted === plainText(before)) return before;
  const mark = /^\uFEFF/.exec(before)?.[0] ?? '';
  return mark + (before.includes('\r\n') ? formatted.replaceAll('\n', '\r\n') : formatted);
}

export async function planLockfile(
  job: LockfileJob,
  context: Context,
): Promise<{ change: FileChange; notes: UpgradeNote[] }> {
  const { path } = job.lock;
  step(context, `asking cargo what must change in ${path}`);
  const before = readFileSync(path, 'utf8');
  const scratch = realPath(await mkdtemp(join(tmpdir(), 'rgpu-')));
  try {
    const trial = await Trial.prepare(job, scratch, context);
    const refusal = await trial.update('--workspace');
    if (refusal !== null) throw cannotResolve(refusal, job, context);
    await lockRelease(trial, job, context);
    await avoidBadVersions(trial, job);
    const after = inOldStyle(trial.text, before, job);
    return { change: { path, before, after }, notes: notesOn(trial.lock, job) };
  } finally {
    await remove(scratch).catch(() => undefined);
  }
}
