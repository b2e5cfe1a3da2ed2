// Brings Cargo.lock up to date before a shader is built. The locked version of spirv-std decides
// which backend (Rust-GPU's codegen library) the shader needs, so cargo must not change that
// version during the build.
import { ensureToolchain } from '../../backend/install';
import { requireProject, resolveExactly, resolveFromFiles } from '../../backend/resolve';
import { Checkouts } from '../../backend/source/checkouts';
import { lockfileRemedies } from '../../diagnose/before';
import { minorOf } from '../../model/compiler';
import type { Request } from '../../model/request';
import { DEFAULT_SETTINGS as settings } from '../../model/shader-settings';
import { describeSource, revisionOf } from '../../model/source';
import { LockMatcher } from '../../project/lock-matcher';
import { readLockfile } from '../../project/lockfile';
import { listOverrides } from '../../project/overrides';
import { readProject } from '../../project/project';
import type { Selection } from '../../project/selection';
import { readsLockfile } from '../../project/too-new';
import { type Context, detail, holdingWarnings, step } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { isInside, readText, realPath } from '../../support/read';
import { remove, writeAtomically } from '../../support/write';
import { Cargo } from '../../toolchain/cargo';
import type { Toolchain } from '../../toolchain/identify';
import { unavailableDependency } from '../../toolchain/unavailable';
import type { ShaderRequest } from '../request';
import type { ShaderPlan } from './plan';
import type { ShaderSelection } from './select';

/**
 * Converts a lockfile to version 3, for a cargo that cannot read version 4. The only difference is
 * that version 4 percent-encodes the names of git branches and tags.
 */
export function asVersion3(lockfile: string): string {
  return lockfile
    .replace(/^version = 4$/m, 'version = 3')
    .replace(
      /(git\+[^"?]*\?\w+=)([^"#)]*)/g,
      (_, start: string, name: string) => start + decodeURIComponent(name),
    );
}

/** Returns every file from which cargo works out the workspace's dependencies. */
export function resolutionFiles({ workspace, groups, configs, lockPath }: Selection): string[] {
  workspace.localPackages(groups.flatMap(({ overrides }) => listOverrides(overrides)));
  return [...[...workspace.manifests.all(), ...configs.all()].map(({ path }) => path), lockPath];
}

/**
 * Returns the toolchain that will compile the request's packages, after installing it if need be.
 */
async function toolchainFor(request: Request, context: Context): Promise<Toolchain> {
  // Warnings are held back, because working out the toolchain would warn that the lockfile is
  // missing or outdated, and the caller is about to fix that.
  const quiet = holdingWarnings(context).context;
  await using checkouts = new Checkouts(quiet);
  const partial = resolveFromFiles(request, quiet);
  requireProject(partial, request, quiet);
  const resolution = await resolveExactly(partial, request, checkouts, quiet);
  return await ensureToolchain(resolution, request, checkouts, quiet);
}

async function writeLockfile(
  { workspace, lockPath }: Selection,
  request: Request,
  context: Context,
): Promise<void> {
  const toolchain = await toolchainFor(request, context);
  step(context, `writing ${lockPath}`);
  const quiet = holdingWarnings(context).context;
  // This cargo picks dependency versions that the compiler in `RUSTC` can build. If the crate
  // declares a `rust-version`, cargo goes by that instead.
  const cargo = Cargo.lockingFor(toolchain, quiet).with({ RUSTC: toolchain.rustc });
  // The crate that the user named may point to a shader in another workspace, with `shader-crate`
  // under `metadata.rust-gpu.install`. cargo must then run in that other workspace.
  const isInWorkspace = isInside(realPath(request.crate.dir), workspace.root.dir);
  const cwd = isInWorkspace ? request.crate.dir : workspace.root.dir;
  try {
    const { ok, stderr } = await cargo.run(['generate-lockfile'], cwd);
    if (!ok) {
      const message = `cargo could not write ${lockPath}\n${excerpt(stderr)}`;
      const { hint = 'fix the cause above, and run this again', diagnosis } =
        unavailableDependency(stderr, context) ?? {};
      throw new RgpuError('unresolved', message, hint, { diagnosis });
    }
    const project = readProject(request.crate, context);
    for (const shader of project.packages) {
      const subject = { request, project, shader, settings, source: project.source };
      // Each remedy is a `cargo update` away from a version that is known to break the shader. It
      // fails if a Cargo.toml demands that version, and the build then tells the user what to edit.
      for (const remedy of lockfileRemedies(subject, quiet)) await cargo.run(remedy, cwd);
    }
    if (!readsLockfile(minorOf(toolchain.compiler), 4))
      await writeAtomically(lockPath, asVersion3(readText(lockPath) ?? ''));
  } catch (error) {
    // The next run would take a half-finished lockfile for the user's choice.
    await remove(lockPath);
    throw error;
  }
}

/**
 * Updates the lockfile as cargo would at the start of a build. A failure is only logged, because
 * the build will meet the same problem and report it.
 */
async function updateLockfile(cwd: string, request: Request, context: Context): Promise<void> {
  const cargo = Cargo.of(await toolchainFor(request, context), context);
  const { ok, stderr } = await cargo.run(['update', '--workspace'], cwd);
  if (!ok) detail(context, `cargo could not update the lockfile\n${excerpt(stderr)}`);
}

/** Asks cargo whether it would change the lockfile, which our own reading may only suspect. */
async function needsUpdate(cwd: string, request: Request, context: Context): Promise<boolean> {
  const cargo = Cargo.of(await toolchainFor(request, context), context);
  const { ok, stderr } = await cargo.run(['update', '--workspace', '--locked'], cwd);
  return !ok && /lock file .*--locked/.test(stderr);
}

function lockedError(problem: string, { onlyCompares }: ShaderRequest): RgpuError {
  const flag = onlyCompares ? '--check' : '--locked';
  const hint = `run this once without ${flag}, and commit that file`;
  return new RgpuError('unresolved', `${problem}, and ${flag} forbids writing it`, hint);
}

/** Writes a missing lockfile, or updates an outdated one. Returns whether it may have changed. */
export async function settleLockfile(
  { groups: [first], members: { selection } }: ShaderSelection<ShaderRequest>,
  context: Context,
): Promise<boolean> {
  if (!first) return false;
  const { request } = first;
  const lock = readLockfile(selection.lockPath);
  if (!lock && request.locked) throw lockedError(`there is no ${selection.lockPath}`, request);
  if (!lock) return writeLockfile(selection, request, context).then(() => true);
  // With `--locked`, cargo refuses an outdated lockfile when it compiles. Its message names that
  // flag, which would puzzle a user who gave only `--check`.
  if (request.locked && !request.onlyCompares) return false;

  for (const { cwd, overrides } of selection.groups) {
    const reason = new LockMatcher(lock, selection.workspace, overrides).staleness();
    if (reason === null) continue;
    if (request.locked) {
      if (!(await needsUpdate(cwd, request, context))) continue;
      throw lockedError(`${lock.path} is out of date, since ${reason}`, request);
    }
    step(context, `updating ${lock.path}, since ${reason}`);
    await updateLockfile(cwd, request, context);
    return true;
  }
  return false;
}

/**
 * Throws if the lockfile names a different revision of Rust-GPU than the one whose backend compiled
 * the shader. That happens when cargo rewrites the lockfile during the build.
 */
export function checkLockedSource({ backend, request }: ShaderPlan, context: Context): void {
  const source = backend.override === null && readProject(request.crate, context).source;
  if (!source || revisionOf(source) === revisionOf(backend.source)) return;
  const message = `the lockfile moved to ${describeSource(source)} during the build`;
  throw new RgpuError('unresolved', message, 'run this again');
}
