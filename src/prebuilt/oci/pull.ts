import * as v from 'valibot';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { parseDocument } from '../formats';
import type { HttpClient } from '../http/client';
import type { Headers, Send } from '../http/messages';
import { fetchDocument } from '../http/document';
import { download } from '../http/download';
import { type Identity, NAME_PREFIX, nameOf } from '../identity';
import { LIMITS } from '../limits';
import type { OciLocation } from '../location';
import type { Offer, Registry } from '../registry';
import { IMAGE_TYPE, readImage } from './image';
import { Repository } from './repository';

const TagListSchema = v.object({ tags: v.nullish(v.array(v.string())) });

export function ociRegistry(location: OciLocation, http: HttpClient, context: Context): Registry {
  const repository = new Repository(location, 'pull', http, context);
  const get =
    (path: string, fixed: Headers = {}): Send =>
    (headers) =>
      repository.send(path, { headers: { ...fixed, ...headers } });

  async function offersOf(identity: Identity): Promise<Offer[]> {
    const tag = nameOf(identity);
    const name = `${location.name}:${tag}`;
    const request = get(`manifests/${tag}`, { accept: IMAGE_TYPE });
    const image = await fetchDocument(request, LIMITS.manifest, context);
    if (!image) return [];
    const { artifacts, signatureDigest } = readImage(image.toString(), name);
    const readSignature = async (): Promise<string | null> => {
      if (signatureDigest === null) return null;
      const bytes = await fetchDocument(get(`blobs/${signatureDigest}`), LIMITS.smallFile, context);
      return bytes?.toString('latin1') ?? null;
    };
    return artifacts.map((artifact) => {
      const { size, sha256 } = artifact;
      const save = (path: string): Promise<void> =>
        download(get(`blobs/sha256:${sha256}`), { path, name, size, sha256 }, context);
      return { artifact, name, readSignature, save };
    });
  }

  return {
    async offers(wanted) {
      const offers: Offer[] = [];
      for (const identity of wanted) offers.push(...(await offersOf(identity)));
      return offers;
    },
    async count() {
      const list = await fetchDocument(get('tags/list'), LIMITS.manifest, context);
      if (!list) return null;
      const invalid = (message: string): RgpuError =>
        new RgpuError('registry-invalid', message, 'check that the host is an OCI registry');
      const what = `the tag list of ${location.name}`;
      const { tags } = parseDocument(TagListSchema, list.toString(), what, invalid);
      return tags?.filter((tag) => tag.startsWith(NAME_PREFIX)).length ?? 0;
    },
  };
}
