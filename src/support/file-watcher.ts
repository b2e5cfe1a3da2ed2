// Waits for files to change. File system events only wake this code up, and comparing snapshots
// decides what has changed. So it does not matter how an editor saves, or whether an event is lost.
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { linksOnTheWay } from './file-contents';
import { isFolder, isInside, realPath } from './read';

/**
 * Editors and git write several files in a row, so a change is reported only once the files have
 * stayed the same for this long.
 */
const SETTLE_MS = 60;
/**
 * The shortest pause between two polls of the files. Polling is needed because some file systems
 * send no events, such as a folder that is shared with a container.
 */
const LEAST_POLL_MS = 1000;
/**
 * The pause between polls is at least this many times as long as the last poll took, so that
 * polling a large project uses little processor time.
 */
const POLL_PAUSE_FACTOR = 400;

/**
 * Maps each file's path to its stamp: a text that changes whenever the file is written or replaced,
 * and is `absent` if the file does not exist.
 */
export type Snapshot = Map<string, string>;

/** Returns the paths whose stamps differ, or that only one of the snapshots has. */
export function changedPaths(a: Snapshot, b: Snapshot): string[] {
  return [...new Set([...a.keys(), ...b.keys()])].filter((path) => a.get(path) !== b.get(path));
}

/**
 * Returns the folders that hold the snapshot's files and the symbolic links that lead to them. The
 * folder of a missing file is watched only if it is inside `root`, the project's folder. One
 * outside, such as the home folder, may send many irrelevant events, so polling covers that file.
 */
function foldersToWatch(snapshot: Snapshot, root: string): string[] {
  const paths = [...snapshot].flatMap(([path, stamp]) => {
    if (stamp === 'absent') return isInside(path, root) ? path : [];
    return [realPath(path), ...linksOnTheWay(path)];
  });
  return [...new Set(paths.map((path) => dirname(path)))].filter(isFolder).map(realPath);
}

/**
 * Resolves once the result of `takeSnapshot` differs from `seen` and has stopped changing, or when
 * `signal` aborts.
 */
export async function waitForChange(
  takeSnapshot: () => Snapshot,
  seen: Snapshot,
  root: string,
  signal: AbortSignal | undefined,
): Promise<void> {
  const { watch } = await import('chokidar');
  let alarm = new AbortController();
  const wake = (): void => alarm.abort();
  const folders = new Set(foldersToWatch(seen, root));
  // A folder's watcher reports changes to its files as raw events, so files need no watchers.
  const watcher = watch([...folders], { depth: 0, ignored: (path) => !folders.has(path) });
  // An error, such as running out of inotify watches, is not fatal, because polling still works.
  watcher.on('ready', wake).on('raw', wake).on('error', wake);
  signal?.addEventListener('abort', wake);
  try {
    for (let previous = seen; !signal?.aborted;) {
      alarm = new AbortController();
      const startedAt = performance.now();
      const current = takeSnapshot();
      const isChanged = changedPaths(current, seen).length > 0;
      if (isChanged && changedPaths(current, previous).length === 0) return;
      previous = current;
      const pause = Math.max(LEAST_POLL_MS, (performance.now() - startedAt) * POLL_PAUSE_FACTOR);
      if (!isChanged) await sleep(pause, null, { signal: alarm.signal }).catch(() => null);
      await sleep(SETTLE_MS);
    }
  } finally {
    signal?.removeEventListener('abort', wake);
    await watcher.close();
  }
}
