// One variable holds the bearer token, but several registries may be named. It goes to one host.
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { type OciLocation, type SiteLocation, parseLocation } from './location';

const NO_HOST = '-';

/**
 * Ties RGPU_REGISTRY_TOKEN to the one web site among `registries`, unless the user has named its
 * host. With sites on several hosts, guessing could hand it to the wrong one, so none gets it.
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
  // A URL leaves out its scheme's own port, which the variable may spell out.
  const spellings = [host, `${host}:${protocol === 'https:' ? 443 : 80}`];
  if (!token || !spellings.includes(env.RGPU_REGISTRY_TOKEN_HOST?.toLowerCase() ?? '')) return null;
  if (isHeaderSafe(token)) return `Bearer ${token}`;
  const message = 'RGPU_REGISTRY_TOKEN holds spaces or characters that no token has';
  throw new RgpuError('usage', message, 'set it to the bare token, without "Bearer"');
}

export function isHeaderSafe(token: string): boolean {
  return /^[!-~]+$/.test(token);
}
