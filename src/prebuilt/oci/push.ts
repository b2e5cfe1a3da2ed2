// Uploads backends to an OCI repository.

import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { type Context, step, warn, withProgress } from '../../support/context';
import type { Artifact } from '../formats';
import type { HttpClient } from '../http/client';
import type { HttpResponse } from '../http/response';
import { fetchDocument } from '../http/download';
import { Transient, downloadFailed, statusFailure } from '../http/failures';
import { retrying } from '../http/retry';
import { LIMITS } from '../integrity';
import { type OciLocation, showUrl } from '../location';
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

/** Requires exactly this status, so that a captive portal's 200 is not mistaken for success. */
function expectStatus(response: HttpResponse, status: number): void {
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
    // The digest is appended as text. We avoid `url.searchParams`, because it would re-encode the
    // parameters that the registry put in the URL, which could alter them.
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
  // The tag is pushed last, so that it never refers to a blob that is missing.
  await retrying(context, () => pushTag(repository, tag, image, context));
}

async function pushTag(
  repository: Repository,
  tag: string,
  image: Buffer,
  context: Context,
): Promise<void> {
  const path = `manifests/${tag}`;
  const headers = { 'content-type': IMAGE_TYPE };
  const response = await repository.send(path, { method: 'PUT', headers, body: () => image });
  if (response.status === 201) return response.discard();
  const refusal = statusFailure(response);
  if (refusal instanceof Transient || response.status < 400 || response.status === 401)
    throw refusal;
  // The registry may have refused because the tag exists and is immutable. Registries report that
  // with different statuses, so we fetch the tag, and treat the refusal as an error only if the tag
  // does not exist.
  const get = (): Promise<HttpResponse> =>
    repository.send(path, { headers: { accept: IMAGE_TYPE } });
  const existing = await fetchDocument(get, LIMITS.manifest, context).catch(() => null);
  if (!existing) throw refusal;
  if (!existing.equals(image))
    warn(context, `the tag is there already, and stays as it is: ${refusal.message}`);
}

export async function pushArchives(
  byTag: Map<string, LocalArchive>,
  location: OciLocation,
  http: HttpClient,
  context: Context,
): Promise<void> {
  const repository = new Repository(location, 'pull,push', http, context);
  for (const [tag, archive] of byTag) {
    step(context, `pushing ${location.name}:${tag}`);
    await pushArchive(repository, tag, archive, context);
  }
}
