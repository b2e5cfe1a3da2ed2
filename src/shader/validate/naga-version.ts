// Decides which version of naga, wgpu's shader compiler, a shader is checked with: the one that the
// project's host program uses, or else the newest.
import { join } from 'node:path';
import * as v from 'valibot';
import { readNote, writeNote } from '../../cache/notes';
import { type LockedPackage, type Lockfile, readLockfile } from '../../project/lockfile';
import { ancestorsOf } from '../../project/manifests';
import type { Project } from '../../project/project';
import { isOlder, isVersion } from '../../project/requirement';
import type { Context } from '../../support/context';
import { isFile } from '../../support/read';

const NEWEST_QUESTION = 'the newest naga';
const NEWEST_ANSWER = v.object({
  version: v.pipe(v.string(), v.check(isVersion)),
  askedAt: v.number(),
});
/** Asking cargo takes longer than a whole rebuild, so its answer is kept for this long. */
const NEWEST_LIFETIME_MS = 24 * 3600_000;

export interface LockedNaga extends LockedPackage {
  lockfile: string;
  /** Whether wgpu depends on this naga. */
  isOfWgpu: boolean;
}

/**
 * A shader crate is often a workspace of its own, whose lockfile knows nothing of the host program.
 * When the host's build script runs us, CARGO_MANIFEST_DIR leads to the host's lockfile.
 */
function lockfilesOf(project: Project, { env }: Context): Lockfile[] {
  const hostFolders = env.CARGO_MANIFEST_DIR ? ancestorsOf(env.CARGO_MANIFEST_DIR) : [];
  const ofHost = hostFolders.map((it) => join(it, 'Cargo.lock')).find(isFile);
  const paths = new Set([project.lockfile.path, ofHost ?? project.lockfile.path]);
  return [...paths].flatMap((path) => readLockfile(path) ?? []);
}

/** Of several nagas, this returns the newest one that wgpu uses, or else the newest of all. */
export function lockedNaga(project: Project, context: Context): LockedNaga | null {
  const all = lockfilesOf(project, context).flatMap((lock) => {
    const ofWgpu = [...lock.named('wgpu'), ...lock.named('wgpu-core')].flatMap((it) =>
      lock.dependenciesOf(it),
    );
    const nagas = lock.named('naga').filter(({ version }) => isVersion(version));
    return nagas.map((it) => ({ ...it, lockfile: lock.path, isOfWgpu: ofWgpu.includes(it) }));
  });
  const candidates = all.some((it) => it.isOfWgpu) ? all.filter((it) => it.isOfWgpu) : all;
  return candidates.sort((a, b) => (isOlder(a.version, b.version) ? 1 : -1))[0] ?? null;
}

/** Returns the newest version of naga. `ask` has cargo find it, if no recent answer is saved. */
export async function newestNaga(ask: () => Promise<string>, context: Context): Promise<string> {
  const saved = readNote(context.home, NEWEST_QUESTION, NEWEST_ANSWER);
  const isRecent = saved !== null && Math.abs(Date.now() - saved.askedAt) < NEWEST_LIFETIME_MS;
  if (saved && (isRecent || context.offline)) return saved.version;
  const version = await ask().catch((error) => {
    // An outdated answer is better than failing a build only because the network is down.
    if (!saved || context.signal?.aborted) throw error;
    return saved.version;
  });
  // Offline, cargo knows only the versions that it has downloaded.
  if (!context.offline) await writeNote(NEWEST_QUESTION, { version, askedAt: Date.now() }, context);
  return version;
}
