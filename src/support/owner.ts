// Locks, leases and temporary files carry their owner in their name, so that it is there from the
// first instant and anyone can tell when that owner has died.
import { readlinkSync, utimes } from 'node:fs';
import { hostname, uptime } from 'node:os';
import { shortHash } from './hash';
import { UNKNOWN_START, processState } from './process-table';
import { readText, statOf } from './read';

const REFRESH_MS = 30_000;
/** An owner whose life cannot be checked counts as dead after this much silence. */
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
  const started = processState(process.pid)?.started ?? UNKNOWN_START;
  const unique = Math.random().toString(36).slice(2, 8);
  return [thisMachine(), process.pid, started, unique].join('-');
}

export function pidOf(ownerId: string): number {
  return Number(ownerId.split('-')[1]);
}

function silenceOf(path: string): number {
  return Date.now() - (statOf(path)?.mtimeMs ?? Date.now());
}

/** `heartbeat` is a path whose time the owner has kept fresh since it made it, if there is one. */
export function livenessOf(ownerId: string, heartbeat?: string): 'alive' | 'dead' | 'unknown' {
  const [ownerMachine, , started] = ownerId.split('-');
  if (ownerMachine !== thisMachine() || !(pidOf(ownerId) > 0)) return 'unknown';
  // The start time tells the owner from a later process that was given its id.
  if (processState(pidOf(ownerId))?.started !== started) return 'dead';
  if (started !== UNKNOWN_START || heartbeat === undefined) return 'alive';
  // Without one, that is told by a long silence, or by one that began before the machine did.
  return silenceOf(heartbeat) > Math.min(SILENCE_MS, uptime() * 1000) ? 'dead' : 'alive';
}

/** Whether the owner of `path`, who calls `keepFresh` on it, is gone. */
export function isAbandoned(path: string, ownerId: string, heartbeat?: string): boolean {
  const liveness = livenessOf(ownerId, heartbeat);
  if (liveness !== 'unknown') return liveness === 'dead';
  return statOf(path) === null || silenceOf(path) > SILENCE_MS;
}

/** Shows other machines that `path` is in use, until the returned function is called. */
export function keepFresh(path: string): () => void {
  const touch = (): void => utimes(path, new Date(), new Date(), () => undefined);
  touch();
  const timer = setInterval(touch, REFRESH_MS).unref();
  return () => clearInterval(timer);
}
