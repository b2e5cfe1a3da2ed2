import { createReadStream } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { crc32, createDeflateRaw } from 'node:zlib';
import type { Entry } from 'yauzl';
import { type Context, throwIfCancelled } from '../../support/context';
import { through } from '../chunks';
import { Defect, type EntryKind, type Extraction } from './extraction';
import type { Member } from './layout';

const LOCAL_HEADER_SIZE = 30;
const VERSION = 20;
const UTF8_NAMES = 0x800;
const DEFLATE = 8;
/** 1980-01-01, the format's first day. */
const DOS_DATE = 0x21;

type Field = [width: 2 | 4, value: number];

function record(...fields: Field[]): Buffer {
  return Buffer.concat(
    fields.map(([width, value]) => {
      const bytes = Buffer.alloc(width);
      bytes.writeUIntLE(value, 0, width);
      return bytes;
    }),
  );
}

async function deflateInto(
  file: FileHandle,
  start: number,
  member: Member,
  context: Context,
): Promise<{ crc: number; size: number }> {
  let crc = 0;
  let size = 0;
  const source = createReadStream(member.path);
  const deflated = through(source, createDeflateRaw({ chunkSize: 256 * 1024 }));
  source.on('data', (chunk) => (crc = crc32(chunk, crc)));
  for await (const chunk of deflated) {
    throwIfCancelled(context);
    size += await writeAt(file, start + size, chunk);
  }
  return { crc, size };
}

async function writeAt(file: FileHandle, position: number, bytes: Buffer): Promise<number> {
  for (let done = 0; done < bytes.length;) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
  return bytes.length;
}

/** yauzl only reads. Our limits keep every number below what would need ZIP64. */
export async function writeZip(members: Member[], path: string, context: Context): Promise<void> {
  const file = await open(path, 'w');
  try {
    const directory: Buffer[] = [];
    let offset = 0;
    for (const member of members) {
      const name = Buffer.from(member.name);
      const start = offset + LOCAL_HEADER_SIZE + name.length;
      const { crc, size } = await deflateInto(file, start, member, context);
      const common = Buffer.concat([
        record([2, VERSION], [2, UTF8_NAMES], [2, DEFLATE], [2, 0], [2, DOS_DATE]),
        record([4, crc], [4, size], [4, member.size], [2, name.length], [2, 0]),
      ]);
      await writeAt(file, offset, Buffer.concat([record([4, 0x04034b50]), common, name]));
      const placement = record([2, 0], [2, 0], [2, 0], [4, 0], [4, offset]);
      directory.push(record([4, 0x02014b50], [2, VERSION]), common, placement, name);
      offset = start + size;
    }
    const listing = Buffer.concat(directory);
    const count: Field = [2, members.length];
    const end = record(
      [4, 0x06054b50],
      [4, 0],
      count,
      count,
      [4, listing.length],
      [4, offset],
      [2, 0],
    );
    await writeAt(file, offset, Buffer.concat([listing, end]));
  } finally {
    await file.close();
  }
}

function kindOf(entry: Entry): EntryKind {
  const unixType = (entry.externalFileAttributes >>> 16) & 0o170000;
  if (unixType === 0o120000) return 'link';
  if (entry.fileName.endsWith('/')) return 'folder';
  return unixType === 0 || unixType === 0o100000 ? 'file' : 'special file';
}

export async function readZip(path: string, into: Extraction, context: Context): Promise<void> {
  const { openPromise } = await import('yauzl');
  const zip = await openPromise(path);
  try {
    for await (const entry of zip.eachEntry()) {
      const kind = kindOf(entry);
      into.begin(entry.fileName, kind, entry.uncompressedSize);
      if (kind === 'folder') continue;
      let crc = 0;
      for await (const chunk of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
        throwIfCancelled(context);
        crc = crc32(chunk, crc);
        into.write(chunk);
      }
      if (crc !== entry.crc32) throw new Defect(`is damaged: ${entry.fileName} fails its checksum`);
    }
  } finally {
    zip.close();
  }
}
