// What each system lets us learn about, and do to, other processes.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { hasCode } from './errors';
import { platform } from './platform';
import { isFile, listFolder } from './read';

/** Only /proc tells when a process started, short of starting another to ask. */
export const UNKNOWN_START = '0';

const HAS_PROC = isFile('/proc/self/stat');

/** The fields of /proc/PID/stat from the state on; the name before them may hold anything. */
function procFields(pid: number | string): string[] | null {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  } catch {
    return null;
  }
}

/** Null for a process that has ended, even if nobody has reaped it. `started` is opaque. */
export function processState(pid: number): { started: string } | null {
  const fields = HAS_PROC ? procFields(pid) : null;
  if (fields) return fields[0] === 'Z' ? null : { started: Number(fields[19]).toString(36) };
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (!hasCode(error, 'EPERM')) return null;
  }
  return { started: UNKNOWN_START };
}

function childrenOf(parent: number): number[] {
  if (HAS_PROC) {
    return listFolder('/proc')
      .filter((name) => /^\d+$/.test(name) && procFields(name)?.[1] === String(parent))
      .map(Number);
  }
  const found = spawnSync('pgrep', ['-P', String(parent)], { encoding: 'utf8' });
  return (found.stdout ?? '').split('\n').filter(Boolean).map(Number);
}

function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch {
    // It has ended by itself.
  }
}

/**
 * Signals a process and all its descendants. Children stay in our process group, so that Ctrl-Z,
 * a CI runner's kill and git's password prompt reach them; hence the walk.
 */
export function signalTree(root: number, name: 'SIGTERM' | 'SIGKILL'): void {
  if (platform.name === 'windows') {
    const args = ['/pid', String(root), '/t', '/f'];
    // Where taskkill is missing or fails, the child must still end, or we would wait for ever.
    if (spawnSync('taskkill', args, { windowsHide: true }).status !== 0) signal(root, 'SIGKILL');
    return;
  }
  // Stopped first, so that it cannot start a child that the walk would miss.
  signal(root, 'SIGSTOP');
  for (const child of childrenOf(root)) signalTree(child, name);
  signal(root, name);
  signal(root, 'SIGCONT');
}
