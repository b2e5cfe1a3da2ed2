// Inspects and signals other processes, with the means that each operating system offers.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { hasCode } from './errors';
import { platform } from './platform';
import { isFile, listFolder } from './read';

/** Stands in for a process's start time on systems without /proc, where it is costly to get. */
export const UNKNOWN_START = '0';

const HAS_PROC = isFile('/proc/self/stat');

/**
 * Returns the fields of /proc/PID/stat after the program's name, starting with the state. The name
 * is in parentheses and may contain spaces, so the split starts after the last `)`.
 */
function procFields(pid: number | string): string[] | null {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  } catch {
    return null;
  }
}

/** Returns a process's start time as an opaque string, or null if it has ended or is a zombie. */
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
    // The process has already ended.
  }
}

/**
 * Signals a process and all its descendants, by walking the process tree. We cannot signal a
 * process group instead, because our children have no group of their own. They stay in ours so that
 * Ctrl-Z and a CI runner's kill reach them, and so that git can prompt for a password.
 */
export function signalTree(root: number, name: 'SIGTERM' | 'SIGKILL'): void {
  if (platform.name === 'windows') {
    const args = ['/pid', String(root), '/t', '/f'];
    // If taskkill is missing or fails, we kill at least `root`, so that waiting for it ends.
    if (spawnSync('taskkill', args, { windowsHide: true }).status !== 0) signal(root, 'SIGKILL');
    return;
  }
  // The process is stopped first, so that it cannot start a child that the walk would miss.
  signal(root, 'SIGSTOP');
  for (const child of childrenOf(root)) signalTree(child, name);
  signal(root, name);
  signal(root, 'SIGCONT');
}
