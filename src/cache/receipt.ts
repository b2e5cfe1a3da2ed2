// Every committed folder, a backend's or a core's, holds a receipt that lists its other files.
import { join } from 'node:path';
import type { Digest } from '../support/digest';
import { isRecord, readRecord, statOf } from '../support/read';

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
