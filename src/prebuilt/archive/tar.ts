import { createReadStream, createWriteStream } from 'node:fs';
import { type Readable, type Transform, pipeline as joinStreams } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import type { ReadEntry } from 'tar';
import { type Context, throwIfCancelled } from '../../support/context';
import { LIMITS } from '../integrity';
import { Defect, type EntryKind, type Extraction } from './extraction';
import type { Member } from './layout';

const BLOCK = 512;
const CHUNK = 256 * 1024;
/**
 * How many bytes a decompressed tar may have beyond the contents of its files. They allow for
 * headers, long names and padding.
 */
const FRAMING = LIMITS.entries * 8 * BLOCK;
const KINDS: Record<string, EntryKind> = {
  File: 'file',
  OldFile: 'file',
  Directory: 'folder',
  Link: 'link',
  SymbolicLink: 'link',
};

/** Writes a .tar.gz with fixed owners, times and modes, so that equal files give equal archives. */
export async function writeTar(members: Member[], path: string, context: Context): Promise<void> {
  const { Header, Pax } = await import('tar');
  async function* blocks(): AsyncGenerator<Buffer> {
    for (const { name, path, size } of members) {
      const fixed = { mode: 0o644, uid: 0, gid: 0, mtime: new Date(0) };
      const header = Buffer.alloc(BLOCK);
      const needsPax = new Header({ ...fixed, type: 'File', path: name, size }).encode(header);
      if (needsPax) yield new Pax({ path: name }).encode();
      yield header;
      yield* createReadStream(path, { highWaterMark: CHUNK });
      yield Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK);
    }
    yield Buffer.alloc(2 * BLOCK);
  }
  await pipeline(blocks, createGzip(), createWriteStream(path), { signal: context.signal });
}

/**
 * Pipes `source` through `transform`, and returns the output for a `for await` loop to read. An
 * error in either stream is thrown by that loop, so the callback here has nothing to do.
 *
 * We do not make the loop the last stage of a `pipeline` call. If the loop threw an error there,
 * the call could reject with a stream's error instead, which would hide the real cause.
 */
function through(source: Readable, transform: Transform): AsyncIterable<Buffer> {
  return joinStreams(source, transform, () => undefined);
}

export async function readTar(path: string, into: Extraction, context: Context): Promise<void> {
  const { Parser } = await import('tar');
  // This parser only reports entries, and writes no files itself. It calls the listeners below
  // synchronously, so an error that one of them throws comes out of `parser.write`.
  const parser = new Parser({ strict: true, brotli: false, zstd: false });
  const begin = (entry: ReadEntry): void => {
    into.begin(entry.path, KINDS[entry.type] ?? 'special file', entry.size);
    entry.on('data', (chunk: Buffer) => into.write(chunk));
  };
  let hasEnded = false;
  parser.on('entry', begin).on('ignoredEntry', begin);
  parser.on('eof', () => (hasEnded = true));
  parser.on('error', (error: Error) => {
    throw error;
  });

  let inflated = 0;
  const file = createReadStream(path, { highWaterMark: CHUNK });
  for await (const chunk of through(file, createGunzip({ chunkSize: CHUNK }))) {
    throwIfCancelled(context);
    // 0x1f is the first byte of gzip data. If the decompressed data were gzip again, the parser
    // would decompress it by itself, and those bytes would escape the size check below.
    if (inflated === 0 && chunk[0] === 0x1f) throw new Defect('is compressed twice');
    if ((inflated += chunk.length) > into.statedSize + FRAMING) throw into.overflow();
    if (!hasEnded) parser.write(chunk);
  }
  if (!hasEnded) throw new Defect('is cut short');
}
