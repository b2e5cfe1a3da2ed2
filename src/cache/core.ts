// A core is a sysroot that holds `core` compiled for SPIR-V by one backend with one set of flags.
import { join } from 'node:path';
import { listFolder } from '../support/read';
import { type Entry, coresFolder } from './entry';
import { type Receipt, isComplete, readReceipt } from './receipt';

export interface CoreReceipt extends Receipt {
  target: string;
  /** The backend's SHA-256. */
  backend: string;
  /** Everything else that went into it, compared as text. */
  recipe: string;
}

export interface Core {
  name: string;
  folder: string;
  receipt: CoreReceipt;
}

export function coreFolder(home: string, entry: Entry, name: string): string {
  return join(coresFolder(home, entry.key), name);
}

/** Null unless it is whole and made by this very backend. */
export function findCore(home: string, entry: Entry, name: string): Core | null {
  const folder = coreFolder(home, entry, name);
  const receipt = readReceipt<CoreReceipt>(folder);
  const isUsable = receipt?.backend === entry.digest.sha256 && isComplete(folder, receipt);
  return isUsable ? { name, folder, receipt } : null;
}

/** Whole or not. */
export function coreNames(home: string, key: string): string[] {
  return listFolder(coresFolder(home, key)).filter((name) => !name.startsWith('.'));
}

export function listCores(home: string, entry: Entry): Core[] {
  return coreNames(home, entry.key).flatMap((name) => findCore(home, entry, name) ?? []);
}
