// Defines which files the archive of a prebuilt Rust-GPU backend contains, and what they are
// called.

import type { Tools } from '../../model/backend-id';
import type { Compiler } from '../../model/compiler';
import { BACKEND_CRATE, type Source } from '../../model/source';
import { dylibName, platformOfHost } from '../../support/platform';

export const LABEL_FILE = 'backend.json';
export const CORES_FOLDER = 'cores';

/** A backend's files and description, as they are packed into an archive or unpacked from one. */
export interface BackendFiles {
  source: Source;
  compiler: Compiler;
  host: string;
  tools: Tools;
  /**
   * True if the user supplied the dylib with `--from-file`, so that nothing proves that it was
   * built from `source`.
   */
  sourceIsClaimed: boolean;
  dylib: string;
  /**
   * Sysroot folders that each hold Rust's `core` library, precompiled for a SPIR-V target. Only the
   * regular files in them are archived.
   */
  cores: { name: string; folder: string }[];
}

/** A file to add to an archive: `name` is its name there, and `path` is where it is on disk. */
export interface Member {
  name: string;
  path: string;
  size: number;
}

export function dylibMember(host: string): string {
  return dylibName(BACKEND_CRATE, platformOfHost(host));
}

export function archiveSuffix(host: string): '.zip' | '.tar.gz' {
  return platformOfHost(host).name === 'windows' ? '.zip' : '.tar.gz';
}

/** Whether an entry's name stays inside the target folder and is valid on every platform. */
export function isSafeName(name: string): boolean {
  const isSafePart = (part: string): boolean =>
    /^[^\p{Cc}\\:*?"<>|]{1,200}$/u.test(part) &&
    !/[. ]$/.test(part) &&
    !/^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(part);
  return name.length <= 400 && name.split('/').every(isSafePart);
}
