import { setMaxListeners } from 'node:events';
import type { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { type Context, detail, throwIfCancelled } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { isPrivateChannel, showUrl } from '../location';
import { connectionFailure, downloadFailed } from './failures';
import { proxyFor } from './proxy';
import type { HttpResponse } from './response';
import { timeoutMs } from './retry';

const REDIRECTS = [301, 302, 303, 307, 308];
const MAX_REDIRECTS = 10;
/**
 * An upload waits this many times the usual timeout for its response, because a registry may hash
 * the whole upload before it replies.
 */
const UPLOAD_TIMEOUT_FACTOR = 8;

export type Headers = Record<string, string>;

export interface HttpRequest {
  method?: 'GET' | 'HEAD' | 'POST' | 'PUT' | 'DELETE';
  headers?: Headers;
  /** Creates the request's body. It is a function because a redirect or retry sends it again. */
  body?: () => Readable | Buffer;
  /** The credentials are sent only to `origin`, even if a redirect leads elsewhere. */
  credentials?: { origin: string; authorization: string } | null;
}

/** A function that sends one particular request, with `headers` added to it. */
export type Send = (headers: Headers) => Promise<HttpResponse>;

async function createDispatcher(proxy: URL | null, context: Context): Promise<Dispatcher> {
  const { Agent, Pool, ProxyAgent } = await import('undici');
  // Each connection leaves a listener on its abort signal. The connections get a new signal that
  // follows `context.signal`, so that those listeners are freed with the dispatcher and do not pile
  // up on `context.signal` itself.
  const signal = AbortSignal.any(context.signal ? [context.signal] : []);
  setMaxListeners(0, signal);
  // A request's abort signal and timeouts apply only once it is connected, so the step of
  // connecting is given a signal and a timeout here. TCP keep-alive is off because the timeouts
  // already detect a dead connection, and because Wine refuses sockets that ask for keep-alive.
  const connect = { timeout: timeoutMs(context), signal, keepAlive: false };
  if (!proxy) return new Agent({ connect });
  return new ProxyAgent({
    uri: proxy.href,
    // Most proxies allow CONNECT only to port 443, so plain HTTP is forwarded instead of tunnelled.
    proxyTunnel: false,
    proxyTls: connect,
    requestTls: connect,
    clientFactory: (origin, options) =>
      new Pool(origin, { ...options, headersTimeout: connect.timeout }),
  });
}

/**
 * An HTTP client that handles proxies and redirects. It never sends credentials to another machine
 * over plain HTTP. It loads the undici package only when the first request is sent.
 */
export class HttpClient {
  private readonly dispatchers = new Map<string, Dispatcher>();

  constructor(
    /**
     * Whether to allow plain HTTP to other machines. That is safe for a download whose signature
     * will be checked.
     */
    private readonly allowsPlainHttp: boolean,
    private readonly context: Context,
  ) {}

  async send(first: URL, request: HttpRequest = {}): Promise<HttpResponse> {
    const isRead = [undefined, 'GET', 'HEAD'].includes(request.method);
    let url = first;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const response = await this.sendOnce(url, request);
      const location = response.header('location');
      if (!REDIRECTS.includes(response.status) || location === undefined) return response;
      response.discard();
      const next = URL.parse(location, url.href);
      // A request other than GET or HEAD follows only a 307 or 308, which keep the method and the
      // body. The body may hold a secret, so the redirect must also stay on the same origin.
      const mayRepeat = isRead || (response.status >= 307 && next?.origin === url.origin);
      if (!next || !/^https?:$/.test(next.protocol) || !mayRepeat) {
        throw downloadFailed(`${showUrl(url)} redirects to a place that cannot be followed`);
      }
      url = next;
    }
    throw downloadFailed(`${showUrl(first)} redirects more than ${MAX_REDIRECTS} times`);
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
        headersTimeout: method === 'PUT' ? timeout * UPLOAD_TIMEOUT_FACTOR : timeout,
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
