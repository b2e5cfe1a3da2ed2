import { gunzipSync } from 'node:zlib';
import type { Context } from '../../support/context';
import { hasCode } from '../../support/errors';
import { tooLarge } from '../limits';
import { showUrl } from '../location';
import type { HttpResponse, Send } from './messages';
import { Transient, downloadFailed, statusFailure } from './failures';
import { retrying, timeoutMs } from './retry';

/** How many timeouts a document may take in all, however steadily it trickles. */
const PATIENCE = 4;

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
  const deadline = performance.now() + PATIENCE * timeoutMs(context);
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response.body) {
    if ((size += chunk.length) > limit) throw tooLarge(name, limit);
    if (performance.now() > deadline) throw new Transient(`${name} came too slowly and timed out`);
    chunks.push(chunk);
  }
  const bytes = Buffer.concat(chunks);
  // Buckets serve a file as it was stored, whichever encoding was asked for.
  if (response.header('content-encoding') !== 'gzip') return bytes;
  try {
    return gunzipSync(bytes, { maxOutputLength: limit });
  } catch (error) {
    if (hasCode(error, 'ERR_BUFFER_TOO_LARGE')) throw tooLarge(name, limit);
    throw downloadFailed(`${name} is not the gzip that its headers announce`);
  }
}

/** A small file in memory; null when the server has none. */
export function fetchDocument(send: Send, limit: number, context: Context): Promise<Buffer | null> {
  return retrying(context, async () => {
    const response = await send({});
    if (response.status === 200) return readBody(response, limit, context);
    if (response.status !== 404 && response.status !== 410) throw statusFailure(response);
    response.discard();
    return null;
  });
}
