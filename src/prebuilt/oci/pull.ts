// Reads prebuilt backends from an OCI repository. Each backend is one image, whose tag `nameOf`
// computes from the backend's Rust-GPU version, compiler, host and use of SPIRV-Tools.

import * as v from 'valibot';
import type { Context } from '../../support/context';
import { RgpuError, hasCode } from '../../support/errors';
import { parseDocument } from '../formats';
import type { Headers, HttpClient, Send } from '../http/client';
import { download, fetchDocument } from '../http/download';
import { CHECK_REPOSITORY, statusFailure } from '../http/failures';
import { NAME_PREFIX, nameOf } from '../identity';
import { LIMITS } from '../integrity';
import type { OciLocation } from '../location';
import type { Offer, Registry } from '../offer';
import { IMAGE_TYPE, readImage } from './image';
import { Repository } from './repository';

const TagListSchema = v.object({ tags: v.nullish(v.array(v.string())) });

/** This limit stops a registry whose paginated tag list never ends. */
const MAX_PAGES = 100;

export interface OciRegistry extends Registry {
  /** Returns, for every backend in the repository, its description and functions to download it. */
  everyOffer: () => Promise<Offer[]>;
}

export function ociRegistry(
  location: OciLocation,
  http: HttpClient,
  context: Context,
): OciRegistry {
  const repository = new Repository(location, 'pull', http, context);
  const get =
    (path: string, fixed: Headers = {}): Send =>
    async (headers) => {
      const response = await repository.send(path, { headers: { ...fixed, ...headers } });
      if (!response.reason?.startsWith('NAME_UNKNOWN')) return response;
      throw new RgpuError('registry-invalid', statusFailure(response).message, CHECK_REPOSITORY);
    };

  async function offersAt(tag: string): Promise<Offer[]> {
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
      return { artifact, name, isIntact: () => Promise.resolve(true), readSignature, save };
    });
  }

  async function offersOf(tags: string[]): Promise<Offer[]> {
    const offers: Offer[] = [];
    for (const tag of tags) offers.push(...(await offersAt(tag)));
    return offers;
  }

  /** Returns the tags that name backends, or null if the repository has no tag list. */
  async function listTags(): Promise<string[] | null> {
    const what = `the tag list of ${location.name}`;
    const invalid = (message: string): RgpuError =>
      new RgpuError('registry-invalid', message, 'check that the host is an OCI registry');
    const found: string[] = [];
    let query: string | undefined = '';
    for (let page = 0; query !== undefined; page++) {
      if (page === MAX_PAGES) throw invalid(`${what} has more than ${MAX_PAGES} pages`);
      const request = get(`tags/list${query}`);
      const send: Send = async (headers) => {
        const response = await request(headers);
        query = /<[^>?]*(\?[^>]*)>;\s*rel="?next/.exec(response.header('link') ?? '')?.[1];
        return response;
      };
      const list = await fetchDocument(send, LIMITS.manifest, context);
      if (!list) return null;
      const { tags } = parseDocument(TagListSchema, list.toString(), what, invalid);
      found.push(
        ...(tags ?? []).filter((tag) => tag.startsWith(NAME_PREFIX) && /^[\w.-]+$/.test(tag)),
      );
    }
    return found;
  }

  return {
    async offers(wanted) {
      const offers = await offersOf(wanted.map(nameOf));
      if (offers.length > 0) return offers;
      // No wanted tag was found, perhaps because the whole repository is missing. Some registries
      // say so only when asked for the tag list, so we ask for it just to get that error.
      await get('tags/list')({}).then(
        (response) => response.discard(),
        (error: unknown) => {
          if (hasCode(error, 'registry-invalid', 'cancelled')) throw error;
        },
      );
      return [];
    },
    count: async () => (await listTags())?.length ?? null,
    everyOffer: async () => offersOf((await listTags()) ?? []),
  };
}
