// Loopback web servers that behave as a test tells them to.
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import * as http from 'node:http';
import * as https from 'node:https';
import { type AddressInfo, connect } from 'node:net';
import { basename, join } from 'node:path';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { TestContext } from 'vitest';

export type Handler = (request: http.IncomingMessage, response: http.ServerResponse) => unknown;

export interface Site {
  url: string;
  host: string;
  port: number;
  requests: http.IncomingMessage[];
  server: http.Server;
}

/** Starts a server that records its requests, and stops it when the test ends. */
export async function serve(
  test: TestContext,
  handler: Handler,
  tls?: https.ServerOptions,
): Promise<Site> {
  const requests: http.IncomingMessage[] = [];
  const server = tls ? https.createServer(tls) : http.createServer();
  server.on('request', (request, response) => {
    requests.push(request);
    handler(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  test.onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const { port } = server.address() as AddressInfo;
  const host = `127.0.0.1:${port}`;
  return { url: `${tls ? 'https' : 'http'}://${host}`, host, port, requests, server };
}

export function answer(status: number, headers = {}, body: string | Buffer = ''): Handler {
  return (_, response) => response.writeHead(status, headers).end(body);
}

/** Serves `body`, or the rest of it if the request has a `Range` header. */
export function bytes(body: Buffer): Handler {
  return (request, response) => {
    const start = Number(/^bytes=(\d+)-$/.exec(request.headers.range ?? '')?.[1] ?? 0);
    const range = start > 0 && {
      'content-range': `bytes ${start}-${body.length - 1}/${body.length}`,
    };
    response.writeHead(range ? 206 : 200, { ...range, 'content-length': body.length - start });
    response.end(body.subarray(start));
  };
}

/** Announces the length of `body`, sends only `length` bytes, and then disconnects or stalls. */
export function partOf(body: Buffer, length: number, then: 'cut' | 'stall'): Handler {
  return async (_, response) => {
    response.writeHead(200, { 'content-length': body.length }).write(body.subarray(0, length));
    if (then === 'stall') return;
    // The client may run in this process. Yielding many times lets it read the bytes before the
    // connection closes, however busy the machine is.
    for (let turn = 0; turn < 20; turn++) await sleep(5);
    response.destroy();
  };
}

export function files(folder: string): Handler {
  return (request, response) => {
    const file = join(folder, basename(request.url!.split('?')[0]!));
    return (existsSync(file) ? bytes(readFileSync(file)) : answer(404))(request, response);
  };
}

/** Answers each request with the next handler. The last handler answers all remaining requests. */
export function inTurn(...handlers: Handler[]): Handler {
  return (request, response) =>
    (handlers.length > 1 ? handlers.shift() : handlers[0])!(request, response);
}

export function isArchive(request: http.IncomingMessage) {
  return /\.tar\.gz(\?|$)/.test(request.url!);
}

/** Serves the files of `folder`, except that `handler` answers requests for an archive. */
export function withArchive(folder: string, handler: Handler): Handler {
  return (request, response) => (isArchive(request) ? handler : files(folder))(request, response);
}

/**
 * A proxy that answers plain requests itself, and connects every CONNECT tunnel to `tunnelPort`.
 */
export async function serveProxy(test: TestContext, handler: Handler, tunnelPort?: number) {
  const proxy = await serve(test, handler);
  proxy.server.on('connect', (request: http.IncomingMessage, client: Duplex) => {
    proxy.requests.push(request);
    client.on('error', () => undefined);
    if (tunnelPort === undefined) return client.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    const upstream = connect(tunnelPort, '127.0.0.1').on('error', () => client.destroy());
    client.on('close', () => upstream.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
    client.pipe(upstream).pipe(client);
  });
  return proxy;
}
