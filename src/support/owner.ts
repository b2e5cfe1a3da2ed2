// Identifies the process that owns a lock, a temporary file or another file that says "in use", and
// tells whether that process has died. The owner's id is part of the file's name, so the file never
// exists without it.
import { readlinkSync, utimes } from 'node:fs';
import { hostname, uptime } from 'node:os';
import { shortHash } from './hash';
import { UNKNOWN_START, processState } from './process-table';
import { readText, statOf } from './read';

const REFRESH_MS = 30_000;
/** An owner on another machine counts as dead if it has not touched its file for this long. */
const MAX_IDLE_MS = 10 * 60_000;

let machine: string | undefined;

/**
 * Returns a hash that is the same for all processes that can see each other's process ids. It
 * includes the PID namespace, because containers on one host have separate ids.
 */
function thisMachine(): string {
  if (machine !== undefined) return machine;
  let namespace = '';
  try {
    namespace = readlinkSync('/proc/self/ns/pid') + readText('/proc/sys/kernel/random/boot_id');
  } catch {
    // These files exist only on Linux. Elsewhere the host name has to be enough.
  }
  return (machine = shortHash(hostname(), namespace).slice(0, 6));
}

/**
 * Returns a new id, `MACHINE-PID-START-RANDOM`, where START is the time at which this process
 * started. The id is kept short because it appears in the names of build folders, and Windows
 * limits the length of paths.
 */
export function newOwnerId(): string {
  const started = processState(process.pid)?.started ?? UNKNOWN_START;
  const unique = Math.random().toString(36).slice(2, 8);
  return [thisMachine(), process.pid, started, unique].join('-');
}

export function pidOf(ownerId: string): number {
  return Number(ownerId.split('-')[1]);
}

function idleTimeOf(path: string): number {
  return Date.now() - (statOf(path)?.mtimeMs ?? Date.now());
}

/**
 * Tells whether an owner's process is running, which is `unknown` if it is on another machine.
 * `heartbeat` is an optional path that the owner touches regularly.
 */
export function livenessOf(ownerId: string, heartbeat?: string): 'alive' | 'dead' | 'unknown' {
  const [ownerMachine, , started] = ownerId.split('-');
  if (ownerMachine !== thisMachine() || !(pidOf(ownerId) > 0)) return 'unknown';
  // The start time distinguishes the owner from a later process that reuses its process id.
  if (processState(pidOf(ownerId))?.started !== started) return 'dead';
  if (started !== UNKNOWN_START || heartbeat === undefined) return 'alive';
  // This system gives no start times, so the running process may not be the owner. We conclude that
  // it is not if `heartbeat` was last touched long ago, or before this machine booted.
  return idleTimeOf(heartbeat) > Math.min(MAX_IDLE_MS, uptime() * 1000) ? 'dead' : 'alive';
}

/**
 * Whether the owner of `path` has died. An owner on another machine counts as dead if `path` has
 * not been touched for `MAX_IDLE_MS`, so an owner that needs the path for longer calls `keepFresh`.
 */
export function isAbandoned(path: string, ownerId: string, heartbeat?: string): boolean {
  const liveness = livenessOf(ownerId, heartbeat);
  if (liveness !== 'unknown') return liveness === 'dead';
  return statOf(path) === null || idleTimeOf(path) > MAX_IDLE_MS;
}

/**
 * Touches `path` regularly to show other machines that it is in use. Returns a function to stop.
 */
export function keepFresh(path: string): () => void {
  const touch = (): void => utimes(path, new Date(), new Date(), () => undefined);
  touch();
  const timer = setInterval(touch, REFRESH_MS).unref();
  return () => clearInterval(timer);
}
