// The sysroot slot is the one file that `-Zcodegen-backend=spirv` loads.
import { closeSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { releaseOf } from '../model/compiler';
import { BACKEND_CRATE } from '../model/source';
import type { Digest } from '../support/digest';
import { isMissing } from '../support/errors';
import { dylibName } from '../support/platform';
import { isFile, readRecord, statOf } from '../support/read';
import type { ProbedToolchain } from './identify';

export const MARKER_FORMAT = 1;
const SAMPLE_BYTES = 16384;

export interface Slot {
  folder: string;
  path: string;
  /** rustc also loads this name, and stops when both exist. */
  rivalPath: string;
  markerPath: string;
}

export interface SlotMarker {
  format: number;
  /** What the slot holds; null while it is being replaced. */
  holds: Digest | null;
  /** Every file that may be there because of us. */
  ours: Digest[];
}

export function slotOf(toolchain: Pick<ProbedToolchain, 'sysroot' | 'host' | 'compiler'>): Slot {
  const folder = join(toolchain.sysroot, 'lib', 'rustlib', toolchain.host, 'codegen-backends');
  return {
    folder,
    path: join(folder, dylibName(BACKEND_CRATE)),
    rivalPath: join(folder, dylibName(`${BACKEND_CRATE}-${releaseOf(toolchain.compiler)}`)),
    markerPath: join(folder, '.rgpu-toolchain.json'),
  };
}

export function readMarker(slot: Slot): SlotMarker | null {
  const marker = readRecord(slot.markerPath);
  const isMarker = marker?.format === MARKER_FORMAT && Array.isArray(marker.ours);
  return isMarker ? (marker as unknown as SlotMarker) : null;
}

function readStart(path: string): Buffer {
  const buffer = Buffer.allocUnsafe(SAMPLE_BYTES);
  const file = openSync(path, 'r');
  try {
    return buffer.subarray(0, readSync(file, buffer));
  } finally {
    closeSync(file);
  }
}

/** A linker's build id is in these first bytes. */
export function startsAlike(a: string, b: string): boolean {
  try {
    return isFile(a) && isFile(b) && readStart(a).equals(readStart(b));
  } catch (error) {
    // Another command has just removed one.
    if (isMissing(error)) return false;
    throw error;
  }
}

/** Quick enough for every run; `verify` compares the whole file. */
export function slotHolds(slot: Slot, backend: { path: string; digest: Digest }): boolean {
  return (
    readMarker(slot)?.holds?.sha256 === backend.digest.sha256 &&
    statOf(slot.path)?.size === backend.digest.size &&
    startsAlike(slot.path, backend.path) &&
    !isFile(slot.rivalPath)
  );
}
