import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { type Context, step } from '../../support/context';
import type { Artifact } from '../formats';
import { compareGlibc } from '../glibc';
import { HttpClient } from '../http/client';
import type { Response } from '../http/messages';
import { downloadFailed, statusFailure } from '../http/failures';
import { retrying } from '../http/retry';
import { nameOf } from '../identity';
import { checkLocalArchive } from '../local-files';
import { type OciLocation, showUrl } from '../location';
import { withProgress } from '../progress';
import { IMAGE_TYPE, digestOf, writeImage } from './image';
import { Repository } from './repository';

export interface LocalArchive {
  artifact: Artifact;
  path: string;
  signature: Buffer | null;
}

interface Blob {
  digest: string;
  size: number;
  body: () => Readable | Buffer;
}

async function withRepository<T>(
  location: OciLocation,
  context: Context,
  use: (repository: Repository) => Promise<T>,
): Promise<T> {
  // Plain HTTP endangers those who download, and they decide that for themselves.
  const http = new HttpClient(true, context);
  try {
    return await use(new Repository(location, 'pull,push', http, context));
  } finally {
    await http.close();
  }
}

/** The exact status, so that a portal's 200 does not pass for success. */
function expectStatus(response: Response, status: number): void {
  if (response.status !== status) throw statusFailure(response);
  response.discard();
}

async function startUpload(repository: Repository): Promise<URL> {
  const response = await repository.send('blobs/uploads/', { method: 'POST' });
  expectStatus(response, 202);
  const location = response.header('location');
  const url = location === undefined ? null : URL.parse(location, response.url.href);
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw downloadFailed(`${showUrl(response.url)} did not say where to upload`);
}

function pushBlob(repository: Repository, blob: Blob, context: Context): Promise<void> {
  return retrying(context, async () => {
    const existing = await repository.send(`blobs/${blob.digest}`, { method: 'HEAD' });
    existing.discard();
    if (existing.status === 200) return;
    const url = await startUpload(repository);
    // Appended, because the rest of the query is the registry's own and must stay as it is.
    url.search += `${url.search ? '&' : ''}digest=${encodeURIComponent(blob.digest)}`;
    const headers = {
      'content-type': 'application/octet-stream',
      'content-length': `${blob.size}`,
    };
    expectStatus(await repository.send(url, { method: 'PUT', headers, body: blob.body }), 201);
  });
}

async function pushArchive(
  repository: Repository,
  tag: string,
  { artifact, path, signature }: LocalArchive,
  context: Context,
): Promise<void> {
  await withProgress('uploading', path, artifact.size, context, (show) => {
    async function* chunks(): AsyncGenerator<Buffer> {
      const file = createReadStream(path);
      for await (const chunk of file as AsyncIterable<Buffer>) {
        yield chunk;
        show(file.bytesRead);
      }
    }
    const body = (): Readable => Readable.from(chunks(), { objectMode: false });
    return pushBlob(
      repository,
      { digest: `sha256:${artifact.sha256}`, size: artifact.size, body },
      context,
    );
  });
  const { image, config } = writeImage(artifact, signature);
  for (const bytes of signature ? [signature, config] : [config]) {
    await pushBlob(
      repository,
      { digest: digestOf(bytes), size: bytes.length, body: () => bytes },
      context,
    );
  }
  // Last, so that a tag never names a blob that is not there.
  await retrying(context, async () => {
    const headers = { 'content-type': IMAGE_TYPE };
    const response = await repository.send(`manifests/${tag}`, {
      method: 'PUT',
      headers,
      body: () => image,
    });
    expectStatus(response, 201);
  });
}

/** Gives the tags. Of archives that differ only in glibc, the one that loads most widely goes. */
export async function pushArchives(
  archives: LocalArchive[],
  location: OciLocation,
  context: Context,
): Promise<string[]> {
  const lowestLast = archives.toSorted((a, b) => compareGlibc(b.artifact.glibc, a.artifact.glibc));
  const byTag = new Map(lowestLast.map((archive) => [nameOf(archive.artifact), archive]));
  for (const { path, artifact } of byTag.values()) await checkLocalArchive(path, artifact);
  await withRepository(location, context, async (repository) => {
    for (const [tag, archive] of byTag) {
      step(context, `pushing ${location.name}:${tag}`);
      await pushArchive(repository, tag, archive, context);
    }
  });
  return [...byTag.keys()].sort();
}

/** Registries grant tokens with fewer rights than were asked for, so only an upload tells. */
export function checkPushAccess(location: OciLocation, context: Context): Promise<void> {
  return withRepository(location, context, async (repository) => {
    const upload = await retrying(context, () => startUpload(repository));
    // An upload that cannot be cancelled expires.
    const cancelled = await repository.send(upload, { method: 'DELETE' }).catch(() => null);
    cancelled?.discard();
  });
}
