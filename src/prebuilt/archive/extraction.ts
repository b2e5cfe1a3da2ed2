import { closeSync, openSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { hasCode } from '../../support/errors';
import { makeFolder } from '../../support/write';
import { LIMITS } from '../integrity';
import { isSafeName } from './layout';

/** A fault in an archive. Its message completes a sentence that starts with the archive's name. */
export class Defect extends Error {}

export type EntryKind = 'file' | 'folder' | 'link' | 'special file';

/**
 * Writes an untrusted archive's entries to a folder. It refuses links, unsafe names, and more bytes
 * in total than `statedSize`, the unpacked size that the registry gave for the archive. The tar and
 * zip readers call `begin` for each entry, and then `write` with its bytes.
 */
export class Extraction {
  private readonly seen = new Set<string>();
  private announced = 0;
  private written = 0;
  private file: number | null = null;

  constructor(
    private readonly folder: string,
    readonly statedSize: number,
  ) {}

  begin(givenName: string, kind: EntryKind, size: number): void {
    this.close();
    const name = givenName.replace(/^\.\//, '').replace(/\/$/, '');
    const shown = `"${givenName.replace(/\p{Cc}/gu, '?').slice(0, 100)}"`;
    if (kind !== 'file' && kind !== 'folder') throw new Defect(`holds a ${kind}, ${shown}`);
    const isRoot = kind === 'folder' && /^\.\/?$/.test(givenName);
    if (!isRoot && !isSafeName(name)) {
      throw new Defect(`holds ${shown}, a name that leaves its folder or is not portable`);
    }
    // macOS and Windows treat names as equal if they differ only in case or Unicode normalisation.
    const folded = name.normalize().toLowerCase();
    if (this.seen.has(folded)) throw new Defect(`repeats the name ${shown}`);
    if (this.seen.add(folded).size > LIMITS.entries) {
      throw new Defect(`has more than the limit of ${LIMITS.entries} entries`);
    }
    if (kind === 'folder') return;
    if ((this.announced += size) > this.statedSize) throw this.overflow();
    const path = join(this.folder, name);
    try {
      makeFolder(dirname(path));
      this.file = openSync(path, 'wx');
    } catch (error) {
      if (!hasCode(error, 'EEXIST', 'ENOTDIR', 'EISDIR')) throw error;
      throw new Defect(`repeats the name ${shown}, as a file and as a folder`);
    }
  }

  write(chunk: Buffer): void {
    if (this.file === null || (this.written += chunk.length) > this.announced) {
      throw this.overflow();
    }
    writeFileSync(this.file, chunk);
  }

  overflow(): Defect {
    return new Defect(`unpacks past its stated size of ${this.statedSize} bytes`);
  }

  checkComplete(): void {
    if (this.written === this.statedSize) return;
    throw new Defect(`is cut short: it holds ${this.written} of ${this.statedSize} bytes`);
  }

  close(): void {
    if (this.file !== null) closeSync(this.file);
    this.file = null;
  }
}
