import type { Context } from '../support/context';
import { folderRegistry, siteRegistry } from './file-registry';
import type { HttpClient } from './http/client';
import type { Location } from './location';
import { ociRegistry } from './oci/pull';
import type { Registry } from './registry';

export function openRegistry(location: Location, http: HttpClient, context: Context): Registry {
  if (location.kind === 'folder') return folderRegistry(location.path, http, context);
  if (location.kind === 'site') return siteRegistry(location, http, context);
  return ociRegistry(location, http, context);
}
