// The cache holds backends, compiled `core` libraries, SPIRV-Tools libraries and sets of compiled
// shader dependencies. Each is a folder with a receipt: a JSON file that says what the folder
// holds, and lists its other files with their sizes and digests.
import { readdir } from 'node:fs/promises';
import { join, relative } from 'node:path';
import * as v from 'valibot';
import { type Digest, digestFile } from '../support/hash';
import { isFile, readJson, statOf } from '../support/read';

export const RECEIPT_FILE = 'receipt.json';
export const RECEIPT_FORMAT = 1;

/**
 * The fields that every receipt has. The schema for each kind of folder spreads them into a
 * `v.object` of its own, which ignores the fields that a later release may add.
 */
export const RECEIPT_FIELDS = {
  format: v.literal(RECEIPT_FORMAT),
  /** The keys are paths inside the folder, with forward slashes. */
  files: v.record(v.string(), v.object({ size: v.number(), sha256: v.string() })),
};

export interface Receipt {
  format: number;
  files: Record<string, Digest>;
}

/** Null when the folder has no receipt, or one that is damaged or of another format. */
export function readReceipt<T extends Receipt>(
  folder: string,
  schema: v.GenericSchema<unknown, T>,
): T | null {
  return readJson(join(folder, RECEIPT_FILE), schema);
}

/**
 * Whether every listed file is there with its listed size. This catches a lost or truncated file
 * without reading any. `damagedFiles` is the thorough check.
 */
export function isComplete(folder: string, receipt: Receipt): boolean {
  const files = Object.entries(receipt.files);
  return (
    files.length > 0 && files.every(([it, { size }]) => statOf(join(folder, it))?.size === size)
  );
}

export function sizeOf(receipt: Receipt): number {
  return Object.values(receipt.files).reduce((total, { size }) => total + size, 0);
}

export async function digestTree(folder: string): Promise<Record<string, Digest>> {
  const found = await readdir(folder, { recursive: true, withFileTypes: true });
  const names = found
    .filter((it) => it.isFile())
    .map((it) => relative(folder, join(it.parentPath, it.name)).replaceAll('\\', '/'))
    .filter((name) => name !== RECEIPT_FILE);
  const files: Record<string, Digest> = {};
  for (const name of names.sort()) files[name] = await digestFile(join(folder, name));
  return files;
}

/** The files that are missing or differ from the receipt. */
export async function damagedFiles(folder: string, receipt: Receipt): Promise<string[]> {
  const damaged = [];
  for (const [name, { sha256 }] of Object.entries(receipt.files)) {
    const path = join(folder, name);
    if (!isFile(path) || (await digestFile(path)).sha256 !== sha256) damaged.push(name);
  }
  return damaged;
}
