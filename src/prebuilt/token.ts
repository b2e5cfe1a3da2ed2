// Decides which host gets the bearer token in RGPU_REGISTRY_TOKEN. Several registries may be
// configured, and the token must reach only the one that it belongs to.
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { type OciLocation, type SiteLocation, parseLocation } from './location';

const NO_HOST = '-';

/**
 * Returns a context whose RGPU_REGISTRY_TOKEN_HOST names the host that gets the token. A value that
 * the user set is kept. Otherwise, if all the web sites among `registries` are on one host, that
 * host is chosen. If they are on several, none gets the token, because a guess could leak it.
 */
export function scopeToken(registries: string[], context: Context): Context {
  const { env } = context;
  if (!env.RGPU_REGISTRY_TOKEN || env.RGPU_REGISTRY_TOKEN_HOST) return context;
  const sites = registries.map((text) => parseLocation(text, context));
  const hosts = new Set(sites.flatMap((site) => (site.kind === 'site' ? site.url.host : [])));
  if (hosts.size > 1) {
    const choice = [...hosts].join(' or ');
    warn(context, `RGPU_REGISTRY_TOKEN is not sent: set RGPU_REGISTRY_TOKEN_HOST to ${choice}`);
  }
  const [host = NO_HOST] = hosts.size === 1 ? hosts : [];
  return { ...context, env: { ...env, RGPU_REGISTRY_TOKEN_HOST: host } };
}

export function tokenAuthorization(
  location: SiteLocation | OciLocation,
  { env }: Context,
): string | null {
  const token = env.RGPU_REGISTRY_TOKEN?.trim();
  const { protocol, host } = location.url;
  // A parsed URL omits the default port, but RGPU_REGISTRY_TOKEN_HOST may include it.
  const spellings = [host, `${host}:${protocol === 'https:' ? 443 : 80}`];
  if (!token || !spellings.includes(env.RGPU_REGISTRY_TOKEN_HOST?.toLowerCase() ?? '')) return null;
  if (isHeaderSafe(token)) return `Bearer ${token}`;
  const message = 'RGPU_REGISTRY_TOKEN holds spaces or characters that no token has';
  throw new RgpuError('usage', message, 'set it to the bare token, without "Bearer"');
}

export function isHeaderSafe(token: string): boolean {
  return /^[!-~]+$/.test(token);
}
