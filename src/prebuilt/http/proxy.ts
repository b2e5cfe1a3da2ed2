// Chooses a proxy from the environment. We do not use undici's EnvHttpProxyAgent for this, because
// it reads process.env directly, and supports neither CIDR ranges in NO_PROXY nor a proxy address
// without a scheme.
import { BlockList, isIP } from 'node:net';
import type { Environment } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isLoopback } from '../location';

const PROXY_SCHEMES = ['http:', 'https:', 'socks5:', 'socks:'];

/** Returns the proxy for `url`, or null. As in curl, lower-case variables win over upper-case. */
export function proxyFor(url: URL, env: Environment): URL | null {
  const names = [`${url.protocol.slice(0, -1)}_proxy`, 'all_proxy'];
  const variable = names.flatMap((name) => [name, name.toUpperCase()]).find((name) => env[name]);
  if (variable === undefined) return null;
  const exceptions = (env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
  if (exceptions.some((exception) => exception !== '' && covers(exception, url))) return null;

  const text = (env[variable] ?? '').trim().replace(/^socks5h:/, 'socks5:');
  const proxy = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (!proxy || !PROXY_SCHEMES.includes(proxy.protocol) || !hasValidEscapes(proxy)) {
    const hint = 'write it as http://HOST:PORT, with any user name and password percent-encoded';
    throw new RgpuError('usage', `${variable} is not the URL of a proxy`, hint);
  }
  // A request to localhost never goes through a proxy on another machine. That proxy would reach
  // its own localhost, and its answer would cross the network although we trust it as local.
  return isLoopback(url) && !isLoopback(proxy) ? null : proxy;
}

function hasValidEscapes({ username, password }: URL): boolean {
  try {
    decodeURIComponent(`${username}:${password}`);
    return true;
  } catch {
    return false;
  }
}

function covers(exception: string, url: URL): boolean {
  if (exception === '*') return true;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const [network = '', bits] = exception.split('/');
  if (isIP(network)) return isIP(network) === isIP(host) && inSubnet(host, network, bits);
  const [, name = '', port] = /^\[?(.*?)\]?(?::(\d+))?$/.exec(exception) ?? [];
  if (port && port !== (url.port || (url.protocol === 'https:' ? '443' : '80'))) return false;
  const domain = name.replace(/^\*?\./, '');
  return host === domain || (!isIP(host) && host.endsWith(`.${domain}`));
}

function inSubnet(address: string, network: string, bits: string | undefined): boolean {
  const [family, width] = isIP(network) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
  if (bits !== undefined && !(/^\d+$/.test(bits) && Number(bits) <= width)) return false;
  const subnet = new BlockList();
  subnet.addSubnet(network, Number(bits ?? width), family);
  return subnet.check(address, family);
}
