// Locks, leases and temporary files carry their owner in their name, so that it is there from the
// first instant and anyone can tell when that owner has died.
import { readlinkSync, utimes } from 'node:fs';
import { hostname } from 'node:os';
import { shortHash } from './hash';
import { processState } from './process-table';
import { readText, statOf } from './read';

const REFRESH_MS = 30_000;
/** An owner on another machine cannot be asked, so it counts as dead after this much silence. */
const SILENCE_MS = 10 * 60_000;

let machine: string | undefined;

/** Names the space in which our process ids mean something: containers share a kernel, not ids. */
function thisMachine(): string {
  if (machine !== undefined) return machine;
  let namespace = '';
  try {
    namespace = readlinkSync('/proc/self/ns/pid') + readText('/proc/sys/kernel/random/boot_id');
  } catch {
    // Only Linux has these.
  }
  return (machine = shortHash(hostname(), namespace).slice(0, 6));
}

/** Short, because build folders are named by it and Windows limits paths. */
export function newOwnerId(): string {
  const started = processState(process.pid)?.started ?? '0';
  const unique = Math.random().toString(36).slice(2, 8);
  return [thisMachine(), process.pid, started, unique].join('-');
}

export function pidOf(ownerId: string): number {
  return Number(ownerId.split('-')[1]);
}

export function livenessOf(ownerId: string): 'alive' | 'dead' | 'unknown' {
  const [ownerMachine, , started] = ownerId.split('-');
  if (ownerMachine !== thisMachine() || !(pidOf(ownerId) > 0)) return 'unknown';
  // The start time tells the owner from a later process that was given its id.
  return processState(pidOf(ownerId))?.started === started ? 'alive' : 'dead';
}

/** Whether the owner of `path`, who calls `keepFresh` on it, is gone. */
export function isAbandoned(path: string, ownerId: string): boolean {
  const liveness = livenessOf(ownerId);
  if (liveness !== 'unknown') return liveness === 'dead';
  return Date.now() - (statOf(path)?.mtimeMs ?? 0) > SILENCE_MS;
}

/** Shows other machines that `path` is in use, until the returned function is called. */
export function keepFresh(path: string): () => void {
  const touch = (): void => utimes(path, new Date(), new Date(), () => undefined);
  touch();
  const timer = setInterval(touch, REFRESH_MS).unref();
  return () => clearInterval(timer);
}
