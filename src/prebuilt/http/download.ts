// Fetches archives to disk and small documents into memory.
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { type Context, detail, withProgress } from '../../support/context';
import { hasCode } from '../../support/errors';
import { type Digest, digestFile } from '../../support/hash';
import { isWebPage } from '../formats';
import { checkDigest, mismatch, tooLarge } from '../integrity';
import { showUrl } from '../location';
import type { Send } from './client';
import type { HttpResponse } from './response';
import { Transient, downloadFailed, statusFailure } from './failures';
import { retrying, timeoutMs } from './retry';

export interface Download extends Digest {
  path: string;
  /** The file's name in messages. */
  name: string;
}

/** Streams a file to disk, resuming if the connection drops or stalls, and checks its digest. */
export async function download(send: Send, target: Download, context: Context): Promise<void> {
  const wasResumed = await transfer(send, target, true, context);
  let found = await digestFile(target.path);
  if (wasResumed && found.sha256 !== target.sha256) {
    detail(context, `the resumed download of ${target.name} is corrupt; downloading it again`);
    await transfer(send, target, false, context);
    found = await digestFile(target.path);
  }
  checkDigest(target.name, target, found);
}

/**
 * Returns the offset in the file at which the response's body starts, and the whole file's size. A
 * number that the headers do not give is NaN.
 */
function placementOf(response: HttpResponse): { start: number; total: number } {
  if (response.status === 200)
    return { start: 0, total: Number(response.header('content-length')) };
  const [, start, total] =
    /^bytes (\d+)-\d+\/(\d+|\*)$/.exec(response.header('content-range') ?? '') ?? [];
  return { start: Number(start), total: Number(total) };
}

/** Downloads the file with retries. Resolves to true if it was resumed from a partial download. */
function transfer(
  send: Send,
  { path, name, size }: Download,
  mayResume: boolean,
  context: Context,
): Promise<boolean> {
  let done = 0;
  let furthest = 0;
  const wrongSize = (found: string): Error =>
    mismatch(name, `it has ${found} bytes, and should have ${size}`);

  const receive = async (response: HttpResponse, onChunk: () => void): Promise<void> => {
    const { total } = placementOf(response);
    const file = openSync(path, done === 0 ? 'w' : 'a');
    try {
      for await (const chunk of response.body) {
        if (done === 0 && isWebPage(chunk.toString('utf8', 0, 200))) {
          throw mismatch(name, 'it is an HTML page: perhaps a captive portal or a login page');
        }
        if (total >= 0 && total !== size) throw wrongSize(String(total));
        if (done + chunk.length > size) throw wrongSize(`more than ${size}`);
        writeFileSync(file, chunk);
        done += chunk.length;
        onChunk();
      }
    } finally {
      closeSync(file);
    }
  };

  return withProgress('downloading', name, size, context, (show) =>
    retrying(context, async (advanced) => {
      if (!mayResume || done === size) done = 0;
      const response = await send(done > 0 ? { range: `bytes=${done}-` } : {});
      const { status } = response;
      if (status !== 200 && status !== 206 && !(status === 416 && done > 0)) {
        throw statusFailure(response);
      }
      const { start } = placementOf(response);
      if (status === 416 || (start !== 0 && start !== done)) {
        response.discard();
        done = 0;
        mayResume = false;
        throw new Transient(`the server cannot resume ${name} (it answered ${status})`);
      }
      done = start;
      await receive(response, () => {
        show(done);
        if (done > furthest) advanced();
        furthest = Math.max(furthest, done);
      });
      // Without Content-Length or chunked encoding, a dropped connection looks like the end of the
      // body.
      const isFramed = response.header('content-length') ?? response.header('transfer-encoding');
      if (done < size && (status === 206 || isFramed === undefined)) {
        throw new Transient(`${name} was cut short after ${done} of ${size} bytes`);
      }
      return start > 0;
    }),
  );
}

/**
 * Reading a body into memory may take at most this many times the HTTP timeout. The timeout alone
 * limits only silence, and would not stop a server that keeps sending a few bytes.
 */
const TOTAL_TIMEOUT_FACTOR = 4;

export async function readBody(
  response: HttpResponse,
  limit: number,
  context: Context,
): Promise<Buffer> {
  const name = showUrl(response.url);
  if (Number(response.header('content-length')) > limit) {
    response.discard();
    throw tooLarge(name, limit);
  }
  const deadline = performance.now() + TOTAL_TIMEOUT_FACTOR * timeoutMs(context);
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response.body) {
    if ((size += chunk.length) > limit) throw tooLarge(name, limit);
    if (performance.now() > deadline) throw new Transient(`${name} came too slowly and timed out`);
    chunks.push(chunk);
  }
  const bytes = Buffer.concat(chunks);
  // Storage buckets serve a gzipped file as it was stored, even though we ask for no encoding.
  if (response.header('content-encoding') !== 'gzip') return bytes;
  try {
    return gunzipSync(bytes, { maxOutputLength: limit });
  } catch (error) {
    if (hasCode(error, 'ERR_BUFFER_TOO_LARGE')) throw tooLarge(name, limit);
    throw downloadFailed(`${name} is not the gzip that its headers announce`);
  }
}

/** Downloads a small file into memory. Returns null if the server answers 404 or 410. */
export function fetchDocument(send: Send, limit: number, context: Context): Promise<Buffer | null> {
  return retrying(context, async () => {
    const response = await send({});
    if (response.status === 200) return readBody(response, limit, context);
    if (response.status !== 404 && response.status !== 410) throw statusFailure(response);
    response.discard();
    return null;
  });
}
