// Parses the location of a registry of prebuilt backends: a folder, a web site or an OCI
// repository.

import { basename, dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { isFolder } from '../support/read';

export const MANIFEST_FILE = 'manifest.json';

export interface Login {
  username: string;
  password: string;
}

/** In each kind of location, `name` is the location without credentials, and is safe to show. */
export type FolderLocation = {
  kind: 'folder';
  name: string;
  path: string;
  /**
   * Advice on how to write an OCI location. It is set if the folder does not exist and its name
   * looks like a server's address, since the user has then probably left out `oci://`.
   */
  hostHint?: string;
};
export type SiteLocation = { kind: 'site'; name: string; url: URL; login: Login | null };
export type OciLocation = {
  kind: 'oci';
  name: string;
  /** The root URL of the OCI registry, without the repository. */
  url: URL;
  repository: string;
  login: Login | null;
};
export type Location = FolderLocation | SiteLocation | OciLocation;

const REPOSITORY_PART = /^[a-z0-9]+(?:(?:\.|__?|-+)[a-z0-9]+)*$/;
/** Matches a repository written without a scheme, as for Docker: `host.example/a`, `host:5000`. */
const BARE_HOST =
  /^(?:(?:(?:[\w-]+\.)+[a-z]{2,}|\d+(?:\.\d+){3}|localhost)\/[^/]|[\w.-]{2,}:\d+(?:\/|$))/i;

/**
 * Formats a URL for messages. It leaves out the credentials, and also the query string, where a
 * pre-signed URL keeps its secret.
 */
export function showUrl(url: URL): string {
  return url.protocol === 'file:' ? fileURLToPath(url) : url.origin + url.pathname;
}

export function isLoopback({ hostname }: URL): boolean {
  return hostname === 'localhost' || hostname === '[::1]' || /^127(\.\d+){3}$/.test(hostname);
}

/** Whether traffic to this URL is safe from being read or changed on the network. */
export function isPrivateChannel(url: URL): boolean {
  return url.protocol === 'https:' || isLoopback(url);
}

export function basicAuthorization({ username, password }: Login): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

export function parseLocation(text: string, context: Context): Location {
  const location = tryLocation(text, context);
  if (location) return location;
  const shown = text.replace(/\/\/.*@/s, '//').replace(/\?.*/s, '');
  const hint = /^oci/i.test(text)
    ? 'write oci://HOST/REPOSITORY, in lower case and without a tag'
    : 'name a folder, a file:, http: or https: URL, or oci://HOST/REPOSITORY';
  throw new RgpuError('registry-invalid', `"${shown}" is not a registry location`, hint);
}

/**
 * Parses a location to write to. It refuses what looks like a server's address without a scheme,
 * which would otherwise silently become a new local folder.
 */
export function parseDestination(text: string, context: Context): Location {
  const location = parseLocation(text, context);
  if (location.kind !== 'folder' || !location.hostHint) return location;
  const message = `"${text}" looks like a server's address, but would be created as a local folder`;
  throw new RgpuError('registry-invalid', message, location.hostHint);
}

function hostHint(text: string, context: Context): string | undefined {
  const [first = ''] = text.split('/');
  if (!BARE_HOST.test(text) || isFolder(resolve(context.cwd, first))) return undefined;
  return `write oci://${text} for an OCI repository, or ./${text} for a folder`;
}

function tryLocation(text: string, context: Context): Location | null {
  if (text.trim() === '' || text.includes('\0')) return null;
  // A scheme needs two or more characters, since a single letter is a Windows drive.
  const scheme = /^([a-z][a-z0-9+.-]+):\//i.exec(text)?.[1]?.toLowerCase();
  try {
    if (scheme === undefined) {
      return { ...folderAt(resolve(context.cwd, text)), hostHint: hostHint(text, context) };
    }
    if (scheme === 'file') return folderAt(resolve(fileURLToPath(text)));
    if (scheme === 'http' || scheme === 'https') return siteAt(new URL(text));
    if (scheme === 'oci') return repositoryAt(scheme, new URL(`https${text.slice(3)}`));
    return scheme === 'oci+http' ? repositoryAt(scheme, new URL(text.slice(4))) : null;
  } catch {
    return null;
  }
}

function folderAt(given: string): FolderLocation {
  const path = basename(given) === MANIFEST_FILE ? dirname(given) : given;
  return { kind: 'folder', name: path, path };
}

function takeLogin(url: URL): Login | null {
  if (url.username === '' && url.password === '') return null;
  const login = {
    username: decodeURIComponent(url.username),
    password: decodeURIComponent(url.password),
  };
  url.username = url.password = '';
  return login;
}

function siteAt(url: URL): SiteLocation {
  const login = takeLogin(url);
  const folder = url.pathname.replace(/\/(manifest\.json)?$/, '');
  url.pathname = `${folder}/${MANIFEST_FILE}`;
  return { kind: 'site', name: url.origin + folder, url, login };
}

function repositoryAt(scheme: string, url: URL): OciLocation | null {
  const login = takeLogin(url);
  const repository = url.pathname.replace(/^\/|\/$/g, '');
  if (url.search || !repository.split('/').every((part) => REPOSITORY_PART.test(part))) return null;
  const name = `${scheme}://${url.host}/${repository}`;
  return { kind: 'oci', name, url: new URL(url.origin), repository, login };
}
