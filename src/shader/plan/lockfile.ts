// Brings the lockfile up to date before anything is planned. The lockfile decides which backend a
// shader needs, so it must not change under the build.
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

/** A lockfile of version 4 differs from one of version 3 only in percent-encoding git branches and tags. */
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

/** Returns the toolchain that will compile the request's packages, after installing it if need be. */
async function toolchainFor(request: Request, context: Context): Promise<Toolchain> {
  // Resolving would warn of the very lockfile that is about to be written.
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
  // This cargo resolves for the compiler that it is given, unless the crate names a `rust-version`.
  const cargo = Cargo.lockingFor(toolchain, quiet).with({ RUSTC: toolchain.rustc });
  // The settings of the crate that was named may point at a shader in another workspace.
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
      // A bad version that a manifest demands stays locked, and the build then says what to edit.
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

/** Makes the changes that cargo would make as it builds. If that fails, the build reports why. */
async function updateLockfile(cwd: string, request: Request, context: Context): Promise<void> {
  const cargo = Cargo.of(await toolchainFor(request, context), context);
  const { ok, stderr } = await cargo.run(['update', '--workspace'], cwd);
  if (!ok) detail(context, `cargo could not update the lockfile\n${excerpt(stderr)}`);
}

/** Writes a missing lockfile, or updates an outdated one. Returns whether it may have changed. */
export async function settleLockfile(
  { groups: [first], members: { selection } }: ShaderSelection<ShaderRequest>,
  context: Context,
): Promise<boolean> {
  if (!first) return false;
  const { request } = first;
  const lock = readLockfile(selection.lockPath);
  if (!lock && request.locked) {
    const message = `there is no ${selection.lockPath}, and --locked forbids writing it`;
    const hint = 'run this once without --locked, and commit that file';
    throw new RgpuError('unresolved', message, hint);
  }
  if (!lock) return writeLockfile(selection, request, context).then(() => true);
  if (request.locked) return false;

  for (const { cwd, overrides } of selection.groups) {
    const reason = new LockMatcher(lock, selection.workspace, overrides).staleness();
    if (reason === null) continue;
    step(context, `updating ${lock.path}, since ${reason}`);
    await updateLockfile(cwd, request, context);
    return true;
  }
  return false;
}

/** Throws if cargo has locked another Rust-GPU than the one whose backend compiled the shader. */
export function checkLockedSource({ backend, request }: ShaderPlan, context: Context): void {
  const source = backend.override === null && readProject(request.crate, context).source;
  if (!source || revisionOf(source) === revisionOf(backend.source)) return;
  const message = `the lockfile moved to ${describeSource(source)} during the build`;
  throw new RgpuError('unresolved', message, 'run this again');
}
