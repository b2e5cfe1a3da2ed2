// Reads two things from an ELF file: where its `.rustc` section is, and its GNU symbol versions.
// The numbers in this file are byte offsets of fields in the ELF structures. Many depend on `word`,
// the size of an address, which is 4 bytes in a 32-bit file and 8 in a 64-bit one.

import {
  type Bytes,
  type Located,
  MalformedDylib,
  isRustcName,
  noSection,
  slice,
  uint,
} from './bytes';

const VERSION_DEFINITIONS = 0x6ffffffd;
const VERSION_NEEDS = 0x6ffffffe;
const WEAK_NEED = 2;

/** A symbol version, such as `GLIBC_2.34`, that the file requires `library` to define. */
export interface VersionNeed {
  library: string;
  version: string;
}

interface Section {
  name: number;
  type: number;
  offset: number;
  size: number;
  link: number;
}

/**
 * A section of symbol version records, which form linked lists. `field` reads a number from the
 * section, and `textAt` reads the name that a field points to. `chain` returns the offsets of the
 * records in one list. Each record holds, at `distanceAt`, the distance to the next or else zero.
 */
interface VersionTable {
  field: (offset: number, width: number) => number;
  textAt: (offset: number) => string;
  chain: (start: number, distanceAt: number) => number[];
}

export function isElf(bytes: Bytes): boolean {
  return bytes.read(0, Math.min(4, bytes.size)).toString('latin1') === '\x7fELF';
}

export class ElfFile {
  private readonly header: Buffer;
  private readonly word: number;
  private readonly sections: Section[];

  constructor(private readonly bytes: Bytes) {
    const header = (this.header = slice(bytes, 0, 64));
    const word = (this.word = header[4] === 2 ? 8 : 4);
    const stride = this.field(header, 34 + 3 * word, 2);
    const length = this.field(header, 36 + 3 * word, 2);
    const table = slice(bytes, this.field(header, 24 + 2 * word, word), stride * length);
    this.sections = Array.from({ length }, (_, index) => ({
      name: this.field(table, index * stride, 4),
      type: this.field(table, index * stride + 4, 4),
      offset: this.field(table, index * stride + 8 + 2 * word, word),
      size: this.field(table, index * stride + 8 + 3 * word, word),
      link: this.field(table, index * stride + 8 + 4 * word, 4),
    }));
  }

  locateMetadata(): Located {
    const { offset, size } = this.section(this.field(this.header, 38 + 3 * this.word, 2));
    const names = slice(this.bytes, offset, size);
    const found = this.sections.find(({ name }) => isRustcName(names, name));
    if (!found) throw noSection();
    return {
      machine: `elf-${this.field(this.header, 18, 2)}`,
      offset: found.offset,
      size: found.size,
    };
  }

  versionNeeds(): VersionNeed[] {
    const table = this.versionTable(VERSION_NEEDS);
    if (!table) return [];
    const { field, textAt, chain } = table;
    return chain(0, 12).flatMap((library) =>
      chain(library + field(library + 8, 4), 12)
        .filter((need) => (field(need + 4, 2) & WEAK_NEED) === 0)
        .map((need) => ({ library: textAt(library + 4), version: textAt(need + 8) })),
    );
  }

  definedVersions(): string[] {
    const table = this.versionTable(VERSION_DEFINITIONS);
    return table?.chain(0, 16).map((at) => table.textAt(at + table.field(at + 12, 4))) ?? [];
  }

  private field(buffer: Buffer, offset: number, width: number): number {
    return uint(buffer, offset, width, this.header[5] === 2);
  }

  private section(index: number): Section {
    const section = this.sections[index];
    if (!section) throw new MalformedDylib('it has no section table');
    return section;
  }

  private versionTable(type: number): VersionTable | null {
    const section = this.sections.find((it) => it.type === type);
    if (!section) return null;
    const records = slice(this.bytes, section.offset, section.size);
    const strings = this.section(section.link);
    const field = (offset: number, width: number): number => this.field(records, offset, width);
    return {
      field,
      // Names are read one at a time, because a large dylib's string table is megabytes long.
      textAt: (offset) =>
        this.bytes
          .read(strings.offset + field(offset, 4), 64)
          .toString('latin1')
          .split('\0', 1)
          .join(),
      chain(start, distanceAt) {
        const offsets = [start];
        for (let at = start, distance; (distance = field(at + distanceAt, 4)) !== 0;)
          offsets.push((at += distance));
        return offsets;
      },
    };
  }
}
