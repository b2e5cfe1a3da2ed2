// Moves a project to a Rust-GPU release. The whole plan is made before any file changes.
import { join } from 'node:path';
import { withSubfolderHint } from '../backend/subfolder-hint';
import type { Request } from '../model/request';
import type { SourceReport } from '../model/source';
import { parseToml } from '../project/toml';
import { type Context, step, throwIfCancelled, warn } from '../support/context';
import type { ErrorCode } from '../support/error-codes';
import { RgpuError, hasCode } from '../support/errors';
import { takeLock } from '../support/lock';
import { realPath } from '../support/read';
import { namedToolchain } from '../toolchain/choose';
import type { Toolchain } from '../toolchain/identify';
import { caveats, newerInUse } from './caveats';
import { type FileChange, changesFrom, diffOf, plainText } from './file-change';
import { planGlam } from './glam';
import { planLockfile } from './lockfile';
import { manifestEdits } from './manifests';
import type { UpgradeNote } from './note';
import { topFolderOf } from './project-files';
import { type TargetRelease, parseVersion, targetRelease } from './release';
import { findReleaseChanges } from './release-changes';
import { STAGING_NAME, isInterrupted, replaceFiles, settleInterrupted } from './replace-files';
import { type UpgradeScope, currentSources, findScope } from './scope';
import { planToolchainFiles } from './toolchain-file';

export interface UpgradeRequest extends Request {
  /** The release as the user spelt it, or null for the newest. */
  to: string | null;
  dryRun: boolean;
}

export interface Upgraded {
  /** False only for a dry run whose plan lacks a lockfile. `failure` then says why. */
  ok: boolean;
  dryRun: boolean;
  /** The Rust-GPUs that the project used. */
  from: SourceReport[];
  to: { version: string; channel: string };
  /** The folder from which the paths in the diffs start. */
  root: string;
  /** Each file that changed, or would change, with its unified diff. */
  files: { path: string; diff: string }[];
  /** What is left for the user to do or to check. */
  notes: UpgradeNote[];
  failure: { code: ErrorCode; message: string; hint: string } | null;
}

interface UpgradePlan {
  changes: FileChange[];
  notes: UpgradeNote[];
  /** Why cargo could not update a lockfile. */
  failure: RgpuError | null;
}

async function plan(
  scope: UpgradeScope,
  from: SourceReport[],
  release: TargetRelease,
  toolchain: Toolchain | null,
  context: Context,
): Promise<UpgradePlan> {
  const { top, workspaces } = scope;
  const glam = planGlam(workspaces, release);
  const edits = workspaces.flatMap((it) =>
    manifestEdits(it, { top, glam: glam.chosen.get(it) }, release, context),
  );
  const manifests = await changesFrom([...edits, ...glam.edits]);
  const toolchains = await planToolchainFiles(scope, from, release, context);
  const edited = new Map(
    manifests.map(({ path, after }) => [
      path,
      parseToml(plainText(after), path, 'manifest-invalid'),
    ]),
  );

  const lockfiles = [];
  let failure: RgpuError | null = null;
  for (const moved of workspaces) {
    const { lock } = moved;
    try {
      if (lock)
        lockfiles.push(
          await planLockfile({ moved, lock, edited, release, glam, toolchain }, context),
        );
    } catch (error) {
      if (!(error instanceof RgpuError) || !hasCode(error, 'unresolved')) throw error;
      failure ??= error;
    }
  }
  // The lockfiles come first, so that the shorter diffs are still on the screen at the end.
  const changes = [...lockfiles.map((it) => it.change), ...manifests, ...toolchains.changes].filter(
    ({ before, after }) => before !== after,
  );
  const searched = scope.files.filter((file) => !toolchains.changes.some((it) => it.path === file));
  const notes = [
    ...findReleaseChanges(searched, { from, oldChannels: toolchains.oldChannels }, release),
    ...glam.notes,
    ...lockfiles.flatMap((it) => it.notes),
    ...toolchains.notes,
    ...(changes.length > 0 ? caveats(scope, from, release) : []),
    ...scope.notes,
  ];
  return { changes, notes, failure };
}

export async function upgradeProject(request: UpgradeRequest, context: Context): Promise<Upgraded> {
  const { to, dryRun } = request;
  const asked = to === null ? null : parseVersion(to);
  const dir = realPath(request.crate.dir);
  const top = topFolderOf(dir);
  const readScope = (): UpgradeScope =>
    withSubfolderHint(dir, context, () => findScope(dir, top, context));
  // This first reading refuses a folder that is no project before a lock is put there.
  const unlocked = readScope();
  const lock = {
    path: join(top, `${STAGING_NAME}.lock`),
    purpose: 'upgrading this project',
    exclusive: true,
  };
  await using _lock = dryRun ? null : await takeLock(lock, context);
  if (dryRun && isInterrupted(top))
    warn(context, 'an earlier upgrade was interrupted; a run without --dry-run tidies up after it');
  if (!dryRun && (await settleInterrupted(top)))
    step(context, 'tidied up after an interrupted upgrade');
  const scope = dryRun ? unlocked : readScope();

  const from = currentSources(scope.workspaces);
  const toolchain = namedToolchain(request, context);
  const release = await targetRelease(asked, toolchain, context);
  const newer = newerInUse(from, release);
  if (newer && asked === null) {
    const message = `the project already uses Rust-GPU ${newer}, and no newer release is known`;
    throw new RgpuError('usage', message, 'name a release with --to VERSION');
  }
  const { changes, notes, failure } = await plan(scope, from, release, toolchain, context);
  if (failure && !dryRun) throw failure;
  const files = [];
  for (const change of changes) files.push({ path: change.path, diff: await diffOf(change, top) });
  throwIfCancelled(context);
  if (!dryRun && changes.length > 0) await replaceFiles(changes, top);
  return {
    ok: failure === null,
    dryRun,
    from,
    to: { version: release.version, channel: release.pin.channel },
    root: top,
    files,
    notes,
    failure: failure && { code: failure.code, message: failure.message, hint: failure.hint },
  };
}
