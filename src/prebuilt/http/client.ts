import { setMaxListeners } from 'node:events';
import type { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { type Context, detail, throwIfCancelled } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isPrivateChannel, showUrl } from '../location';
import { connectionFailure, downloadFailed } from './failures';
import { proxyFor } from './proxy';
import { timeoutMs } from './retry';

const REDIRECTS = [301, 302, 303, 307, 308];
const MOST_REDIRECTS = 10;
/** A registry may hash and move a whole upload before it answers. */
const UPLOAD_PATIENCE = 8;

export type Headers = Record<string, string>;

export interface HttpRequest {
  method?: 'GET' | 'HEAD' | 'POST' | 'PUT' | 'DELETE';
  headers?: Headers;
  /** A function, because a request may be sent again. */
  body?: () => Readable | Buffer;
  /** Sent to that origin only, wherever redirects lead. */
  credentials?: { origin: string; authorization: string } | null;
}

export interface HttpResponse {
  /** Where the answer came from, after redirects. */
  url: URL;
  status: number;
  /** Why an OCI registry refused, starting with its error code. */
  reason?: string;
  header: (name: string) => string | undefined;
  /** The bytes as sent, whatever Content-Encoding says. */
  body: AsyncIterable<Buffer>;
  discard: () => void;
}

/** Sends one request with these headers added. */
export type Send = (headers: Headers) => Promise<HttpResponse>;

async function createDispatcher(proxy: URL | null, context: Context): Promise<Dispatcher> {
  const { Agent, Pool, ProxyAgent } = await import('undici');
  // Each connection leaves a listener behind, so they go on a signal that ends with the dispatcher.
  const signal = AbortSignal.any(context.signal ? [context.signal] : []);
  setMaxListeners(0, signal);
  // A request's own signal and timeouts take effect only once it has a connection. They
  // make TCP's keep-alive needless, and Wine refuses a connection that asks for it.
  const connect = { timeout: timeoutMs(context), signal, keepAlive: false };
  if (!proxy) return new Agent({ connect });
  return new ProxyAgent({
    uri: proxy.href,
    // Most proxies tunnel only to port 443, so plain HTTP is forwarded instead.
    proxyTunnel: false,
    proxyTls: connect,
    requestTls: connect,
    clientFactory: (origin, options) =>
      new Pool(origin, { ...options, headersTimeout: connect.timeout }),
  });
}

/** Proxies, redirects, and the rules for plain HTTP and credentials. Loads undici on first use. */
export class HttpClient {
  private readonly dispatchers = new Map<string, Dispatcher>();

  constructor(
    /** Plain HTTP to other machines is safe only where a signature vouches for the content. */
    private readonly allowsPlainHttp: boolean,
    private readonly context: Context,
  ) {}

  async send(first: URL, request: HttpRequest = {}): Promise<HttpResponse> {
    const isRead = [undefined, 'GET', 'HEAD'].includes(request.method);
    let url = first;
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const response = await this.sendOnce(url, request);
      const location = response.header('location');
      if (!REDIRECTS.includes(response.status) || location === undefined) return response;
      response.discard();
      const next = URL.parse(location, url.href);
      // A body may hold a secret, so it follows only within its origin.
      const mayRepeat = isRead || (response.status >= 307 && next?.origin === url.origin);
      if (!next || !/^https?:$/.test(next.protocol) || !mayRepeat) {
        throw downloadFailed(`${showUrl(url)} redirects to a place that cannot be followed`);
      }
      url = next;
    }
    throw downloadFailed(`${showUrl(first)} redirects more than ${MOST_REDIRECTS} times`);
  }

  async close(): Promise<void> {
    await Promise.all([...this.dispatchers.values()].map((dispatcher) => dispatcher.destroy()));
    this.dispatchers.clear();
  }

  private checkAllowed(url: URL, hasCredentials: boolean): void {
    if (this.context.offline) {
      const message = `${showUrl(url)} needs the network, which --offline forbids`;
      throw new RgpuError(
        'offline',
        message,
        'use a folder, or run without --offline and RGPU_OFFLINE',
      );
    }
    if (isPrivateChannel(url)) return;
    if (!this.allowsPlainHttp) {
      const message = `${showUrl(url)} is plain HTTP, so anyone on the way could swap the backend`;
      const hint = "use HTTPS, or require the registry's signature with --trusted-key";
      throw new RgpuError('registry-insecure', message, hint);
    }
    if (hasCredentials) {
      const message = `${showUrl(url)} is plain HTTP, so anyone on the way could read the credentials`;
      throw new RgpuError('registry-insecure', message, 'use HTTPS, or give no credentials');
    }
  }

  private async dispatcherFor(proxy: URL | null): Promise<Dispatcher> {
    const key = proxy?.href ?? '';
    const dispatcher = this.dispatchers.get(key) ?? (await createDispatcher(proxy, this.context));
    this.dispatchers.set(key, dispatcher);
    return dispatcher;
  }

  private async sendOnce(url: URL, request: HttpRequest): Promise<HttpResponse> {
    const { context } = this;
    const { method = 'GET', credentials } = request;
    const authorization = credentials?.origin === url.origin ? credentials.authorization : null;
    this.checkAllowed(url, authorization !== null);
    const proxy = proxyFor(url, context.env);
    const route = showUrl(url) + (proxy ? ` through the proxy ${proxy.host}` : '');
    const dispatcher = await this.dispatcherFor(proxy);
    const timeout = timeoutMs(context);
    const fail = (error: unknown): never => {
      throwIfCancelled(context);
      throw connectionFailure(error, route);
    };
    const { statusCode, headers, body } = await dispatcher
      .request({
        origin: url.origin,
        path: url.pathname + url.search,
        method,
        headers: {
          'user-agent': 'rgpu-toolchain',
          'accept-encoding': 'identity',
          ...request.headers,
          ...(authorization !== null && { authorization }),
        },
        body: request.body?.(),
        signal: context.signal,
        headersTimeout: method === 'PUT' ? timeout * UPLOAD_PATIENCE : timeout,
        bodyTimeout: timeout,
      })
      .catch(fail);
    detail(context, `${method} ${route}: ${statusCode}`);
    body.on('error', () => undefined);
    async function* chunks(): AsyncGenerator<Buffer> {
      try {
        yield* body as AsyncIterable<Buffer>;
      } catch (error) {
        fail(error);
      }
    }
    return {
      url,
      status: statusCode,
      header: (name) => (Array.isArray(headers[name]) ? headers[name].join(', ') : headers[name]),
      body: chunks(),
      discard: () => void body.destroy(),
    };
  }
}
