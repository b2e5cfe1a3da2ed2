// Waits for files to change. File system events only wake this code up, and comparing snapshots
// decides what has changed. So it does not matter how an editor saves, or whether an event is lost.
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { linksOnTheWay } from './file-contents';
import { isFolder, isInside, realPath } from './read';

/** Editors and git write several files in a row, so a change must last this long before it counts. */
const SETTLE_MS = 60;
/** Some file systems send no events, such as a folder that is shared with a container. */
const LEAST_POLL_MS = 1000;
/** The wait between polls is this many times the length of a poll, which limits their cost. */
const POLL_PAUSE_FACTOR = 400;

/** Maps the path of each file to its `fileStamp`. */
export type Snapshot = Map<string, string>;

/** Returns the paths whose stamps differ, or that only one of the snapshots has. */
export function changedPaths(a: Snapshot, b: Snapshot): string[] {
  return [...new Set([...a.keys(), ...b.keys()])].filter((path) => a.get(path) !== b.get(path));
}

/** A file that is missing outside `root` is left to polling, since its folder may be a busy one. */
function foldersToWatch(snapshot: Snapshot, root: string): string[] {
  const paths = [...snapshot].flatMap(([path, stamp]) => {
    if (stamp === 'absent') return isInside(path, root) ? path : [];
    return [realPath(path), ...linksOnTheWay(path)];
  });
  return [...new Set(paths.map((path) => dirname(path)))].filter(isFolder).map(realPath);
}

/** Resolves when `takeSnapshot` differs from `seen` and has stopped changing, or when `signal` aborts. */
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
  // After an error, such as running out of watches, polling still works.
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
