// Reads those registries of prebuilt backends that consist of archives and a manifest.json that
// lists them: a local folder, a web site, and the default registry, whose manifest.json ships with
// this package.
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import shipped from '../../registry/manifest.json';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { type Artifact, type Manifest, parseManifest } from './formats';
import type { HttpClient, HttpRequest, Send } from './http/client';
import { download, fetchDocument } from './http/download';
import { LIMITS } from './integrity';
import { copyChecked, isIntact, readFolderManifest, readLocalDocument } from './local-files';
import { MANIFEST_FILE, type SiteLocation, basicAuthorization, showUrl } from './location';
import type { Offer, Registry } from './offer';
import { SIGNATURE_SUFFIX } from './signature';
import { tokenAuthorization } from './token';

export const DEFAULT_REGISTRY = 'the default registry';

type Sender = (url: URL) => Send;

function senderOf(http: HttpClient, credentials: HttpRequest['credentials'] = null): Sender {
  return (url) => (headers) => http.send(url, { headers, credentials });
}

function isLocalFile(url: URL): boolean {
  try {
    return !fileURLToPath(url).includes('\0');
  } catch {
    return false;
  }
}

/**
 * Resolves an archive's URL against `base`, the URL of the manifest.json that lists it. Only a
 * manifest on this machine may name a `file:` URL, so that a remote registry cannot make us read
 * local files.
 */
export function archiveUrl(artifact: Artifact, base: URL | null): URL {
  const url = URL.parse(artifact.url, base?.href);
  if (url && /^https?:$/.test(url.protocol)) {
    // The query string of the manifest's URL may be a storage bucket's access token. An archive on
    // the same server needs that token too.
    if (url.origin === base?.origin && url.search === '') url.search = base.search;
    return url;
  }
  if (url && base?.protocol === 'file:' && isLocalFile(url)) return url;
  const message = `${base ? showUrl(base) : DEFAULT_REGISTRY} lists an archive at a URL that is not allowed`;
  throw new RgpuError('registry-invalid', message, 'use a relative, http: or https: URL there');
}

function offerOf(artifact: Artifact, base: URL | null, sender: Sender, context: Context): Offer {
  // The URL is resolved lazily, so that one bad URL does not make the other archives unusable.
  const url = (): URL => archiveUrl(artifact, base);
  return {
    artifact,
    get name() {
      return showUrl(url());
    },
    isIntact: async () => url().protocol !== 'file:' || isIntact(fileURLToPath(url()), artifact),
    async readSignature() {
      const beside = url();
      beside.pathname += SIGNATURE_SUFFIX;
      const bytes =
        beside.protocol === 'file:'
          ? await readLocalDocument(fileURLToPath(beside), LIMITS.smallFile)
          : await fetchDocument(sender(beside), LIMITS.smallFile, context);
      return bytes?.toString('latin1') ?? null;
    },
    save(path) {
      const from = url();
      const { size, sha256 } = artifact;
      if (from.protocol === 'file:') return copyChecked(fileURLToPath(from), path, artifact);
      return download(sender(from), { path, name: showUrl(from), size, sha256 }, context);
    },
  };
}

function registryOf(
  read: () => Promise<Manifest | null>,
  base: URL | null,
  sender: Sender,
  context: Context,
): Registry {
  return {
    offers: async () =>
      (await read())?.artifacts.map((artifact) => offerOf(artifact, base, sender, context)) ?? null,
    count: async () => (await read())?.artifacts.length ?? null,
  };
}

export function folderRegistry(folder: string, http: HttpClient, context: Context): Registry {
  const base = pathToFileURL(join(folder, MANIFEST_FILE));
  return registryOf(() => readFolderManifest(folder), base, senderOf(http), context);
}

export function siteRegistry(site: SiteLocation, http: HttpClient, context: Context): Registry {
  const { url, login } = site;
  const authorization = login ? basicAuthorization(login) : tokenAuthorization(site, context);
  const sender = senderOf(http, authorization ? { origin: url.origin, authorization } : null);
  const read = async (): Promise<Manifest | null> => {
    const bytes = await fetchDocument(sender(url), LIMITS.manifest, context);
    return bytes && parseManifest(bytes.toString(), showUrl(url));
  };
  return registryOf(read, url, sender, context);
}

export function defaultRegistry(http: HttpClient, context: Context): Registry {
  const manifest = parseManifest(JSON.stringify(shipped), DEFAULT_REGISTRY);
  return registryOf(() => Promise.resolve(manifest), null, senderOf(http), context);
}
