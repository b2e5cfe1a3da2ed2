// Every committed folder, be it a backend, a core or a library, has a receipt that lists its other files.
import { readdir } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { type Digest, digestFile } from '../support/hash';
import { isFile, isRecord, readRecord, statOf } from '../support/read';

export const RECEIPT_FILE = 'receipt.json';
export const RECEIPT_FORMAT = 1;

export interface Receipt {
  format: number;
  /** By path inside the folder, with forward slashes. */
  files: Record<string, Digest>;
}

export function readReceipt<T extends Receipt>(folder: string): T | null {
  const receipt = readRecord(join(folder, RECEIPT_FILE));
  const isReceipt =
    receipt?.format === RECEIPT_FORMAT &&
    isRecord(receipt.files) &&
    Object.values(receipt.files).every(isRecord);
  return isReceipt ? (receipt as unknown as T) : null;
}

/** Catches a lost or cut file at the price of a `stat`; `verify` compares digests. */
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
