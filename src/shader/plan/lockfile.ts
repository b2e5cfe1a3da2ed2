// A project without a lockfile gets one before its backend is chosen, or the two could disagree.
import { ensureToolchain } from '../../backend/install';
import {
  type Resolution,
  requireProject,
  resolveExactly,
  resolveFromFiles,
} from '../../backend/resolve';
import { Checkouts } from '../../backend/source/checkouts';
import { minorOf } from '../../model/compiler';
import type { Request } from '../../model/request';
import type { Source } from '../../model/source';
import { readProject } from '../../project/project';
import { readsLockfile } from '../../project/too-new';
import { type Context, holdingWarnings, step } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { isInside, readText, realPath } from '../../support/read';
import { remove, writeAtomically } from '../../support/write';
import { Cargo } from '../../toolchain/cargo';
import { unavailableDependency } from '../../toolchain/unavailable';
import { lockfileRemedies } from '../../diagnose/before';
import { DEFAULT_SETTINGS as settings } from '../../model/shader-settings';

/** Version 4 differs from 3 only in percent-encoding the branch or tag of a git source. */
export function asVersion3(lockfile: string): string {
  return lockfile
    .replace(/^version = 4$/m, 'version = 3')
    .replace(
      /(git\+[^"?]*\?\w+=)([^"#)]*)/g,
      (_, start: string, name: string) => start + decodeURIComponent(name),
    );
}

/** Resolves from the files, after writing the lockfile if there is none. */
export async function resolveWithLockfile(
  request: Request & { isLocked?: boolean },
  context: Context,
): Promise<Resolution<Source | null>> {
  const open = resolveFromFiles(request, context);
  const { lockfile } = requireProject(open, request, context);
  if (lockfile.version !== null) return open;
  if (request.isLocked) {
    const message = `there is no ${lockfile.path}, and --locked forbids writing it`;
    throw new RgpuError(
      'unresolved',
      message,
      'run this once without --locked, and commit that file',
    );
  }
  // These would be warnings of the very lockfile that is being written.
  await writeLockfile(lockfile.path, open, request, holdingWarnings(context).context);
  return resolveFromFiles(request, context);
}

async function writeLockfile(
  path: string,
  open: Resolution<Source | null>,
  request: Request,
  context: Context,
): Promise<void> {
  await using checkouts = new Checkouts(context);
  const resolution = await resolveExactly(open, request, checkouts, context);
  const toolchain = await ensureToolchain(resolution, request, checkouts, context);
  step(context, `writing ${path}`);
  // This cargo resolves for the compiler that it is given, unless the crate names a `rust-version`.
  const cargo = Cargo.lockingFor(toolchain, context).with({ RUSTC: toolchain.rustc });
  const { workspaceRoot } = requireProject(open, request, context);
  // The settings may point at a crate of another workspace.
  const cwd = isInside(realPath(request.crate.dir), workspaceRoot)
    ? request.crate.dir
    : workspaceRoot;
  try {
    const { ok, stderr } = await cargo.run(['generate-lockfile'], cwd);
    if (!ok) {
      const message = `cargo could not write ${path}\n${excerpt(stderr)}`;
      const { hint = 'mend the cause above, and run this again', diagnosis } =
        unavailableDependency(stderr, context) ?? {};
      throw new RgpuError('unresolved', message, hint, { diagnosis });
    }
    const project = readProject(request.crate, context);
    for (const shader of project.packages) {
      const subject = { request, project, shader, settings, source: project.source };
      // One that a manifest insists on stays, and the build tells what to do about it.
      for (const remedy of lockfileRemedies(subject, context)) await cargo.run(remedy, cwd);
    }
    if (!readsLockfile(minorOf(toolchain.compiler), 4))
      await writeAtomically(path, asVersion3(readText(path) ?? ''));
  } catch (error) {
    // The next run would take a half-mended lockfile for the user's choice.
    await remove(path);
    throw error;
  }
}
