import { createWriteStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { crc32 } from 'node:zlib';
import type { Entry } from 'yauzl';
import { type Context, throwIfCancelled } from '../../support/context';
import { Defect, type EntryKind, type Extraction } from './extraction';
import type { Member } from './layout';

/**
 * A fixed time and mode make archives reproducible. Zip stores local time, so the date is built in
 * local time to give the same bytes in every time zone.
 */
const FIXED = { mtime: new Date(1980, 0, 1), forceDosTimestamp: true, mode: 0o100644 };

export async function writeZip(members: Member[], path: string, context: Context): Promise<void> {
  const { ZipFile } = await import('yazl');
  const zip = new ZipFile();
  const bytes = zip.outputStream as Readable;
  zip.on('error', (error: Error) => bytes.destroy(error));
  for (const member of members) zip.addFile(member.path, member.name, FIXED);
  zip.end();
  await pipeline(bytes, createWriteStream(path), { signal: context.signal });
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
