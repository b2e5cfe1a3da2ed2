import { type Bytes, type Located, Malformed, isRustcName, noSection, slice, uint } from './bytes';

export function locateInElf(bytes: Bytes): Located {
  const header = slice(bytes, 0, 64);
  const word = header[4] === 2 ? 8 : 4;
  const field = (buffer: Buffer, offset: number, width: number): number =>
    uint(buffer, offset, width, header[5] === 2);

  const tableOffset = field(header, 24 + 2 * word, word);
  const entrySize = field(header, 34 + 3 * word, 2);
  const count = field(header, 36 + 3 * word, 2);
  const namesIndex = field(header, 38 + 3 * word, 2);
  if (namesIndex >= count) throw new Malformed('it has no section table');
  const table = slice(bytes, tableOffset, entrySize * count);
  const extentOf = (index: number): { offset: number; size: number } => ({
    offset: field(table, index * entrySize + 8 + 2 * word, word),
    size: field(table, index * entrySize + 8 + 3 * word, word),
  });

  const names = slice(bytes, extentOf(namesIndex).offset, extentOf(namesIndex).size);
  for (let index = 0; index < count; index++) {
    if (isRustcName(names, field(table, index * entrySize, 4))) {
      return { machine: `elf-${field(header, 18, 2)}`, ...extentOf(index) };
    }
  }
  throw noSection();
}
