import type { Readable } from 'node:stream';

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
