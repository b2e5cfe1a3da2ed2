import { closeSync, openSync, writeFileSync } from 'node:fs';
import { type Context, detail } from '../../support/context';
import { type Digest, digestFile } from '../../support/digest';
import { isWebPage } from '../formats';
import { checkDigest, mismatch } from '../mismatch';
import { withProgress } from '../progress';
import type { HttpResponse, Send } from './messages';
import { Transient, statusFailure } from './failures';
import { retrying } from './retry';

export interface Download extends Digest {
  path: string;
  /** For messages. */
  name: string;
}

/** Streams to disk, resuming after cuts and stalls, and checks the digest. */
export async function download(send: Send, target: Download, context: Context): Promise<void> {
  const wasPieced = await transfer(send, target, true, context);
  let found = await digestFile(target.path);
  if (wasPieced && found.sha256 !== target.sha256) {
    detail(context, `the pieces of ${target.name} do not add up; downloading it in one`);
    await transfer(send, target, false, context);
    found = await digestFile(target.path);
  }
  checkDigest(target.name, target, found);
}

/** Where in the file the body starts, and the size of the whole when the server tells it. */
function placementOf(response: HttpResponse): { start: number; total: number } {
  if (response.status === 200)
    return { start: 0, total: Number(response.header('content-length')) };
  const [, start, total] =
    /^bytes (\d+)-\d+\/(\d+|\*)$/.exec(response.header('content-range') ?? '') ?? [];
  return { start: Number(start), total: Number(total) };
}

/** Resolves to whether the file is made of several answers. */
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
          throw mismatch(name, "it is an HTML page: a captive portal's or a login page, perhaps");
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
      // Only a length or chunking tells a body's end from a closed connection.
      const isFramed = response.header('content-length') ?? response.header('transfer-encoding');
      if (done < size && (status === 206 || isFramed === undefined)) {
        throw new Transient(`${name} was cut short after ${done} of ${size} bytes`);
      }
      return start > 0;
    }),
  );
}
