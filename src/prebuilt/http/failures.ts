// Turns network errors and HTTP statuses into errors with remedies, and marks those worth retrying.

import { STATUS_CODES } from 'node:http';
import { RgpuError, hasCode, messageOf } from '../../support/errors';
import { showUrl } from '../location';
import type { HttpResponse } from './response';

const CHECK_NETWORK = 'check the location, the network and the proxy variables, and try again';
export const CHECK_REPOSITORY =
  "check the repository's name; some registries want it created before the first push";
const TRANSIENT_STATUSES = [408, 425, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524];

/** A failure that may be temporary, so the request is worth retrying. */
export class Transient extends RgpuError {
  constructor(
    message: string,
    readonly retryAfterMs: number | null = null,
  ) {
    super('download-failed', message, CHECK_NETWORK);
  }
}

export class UntrustedCertificate extends RgpuError {}

export function downloadFailed(message: string, hint = CHECK_NETWORK): RgpuError {
  return new RgpuError('download-failed', message, hint);
}

/** Converts an error from undici. `route` is the URL for the message, with its proxy if any. */
export function connectionFailure(error: unknown, route: string): RgpuError {
  const { code = '', cause } = error as { code?: string; cause?: unknown };
  if (code.startsWith('UND_ERR_PRX') && cause) return connectionFailure(cause, route);
  const reason = (messageOf(error) || code).trim().replace(/\p{Cc}/gu, ' ');
  if (/CERT|UNABLE_TO_VERIFY|INVALID_CA/.test(code)) {
    const message = `the certificate of ${route} is not trusted (${reason})`;
    const hint = 'for a private certificate authority, set NODE_EXTRA_CA_CERTS to its PEM file';
    return new UntrustedCertificate('download-failed', message, hint);
  }
  if (
    hasCode(error, 'UND_ERR_HEADERS_TIMEOUT', 'UND_ERR_BODY_TIMEOUT', 'UND_ERR_CONNECT_TIMEOUT')
  ) {
    return new Transient(`${route} stalled and timed out`);
  }
  if (/Proxy (response \(4|Authentication)/.test(reason)) {
    const hint = 'check HTTPS_PROXY, HTTP_PROXY and NO_PROXY; a login goes in the URL of the proxy';
    return downloadFailed(`the proxy refused ${route} (${reason})`, hint);
  }
  if (code === 'EPROTO' || code.startsWith('ERR_SSL')) {
    return downloadFailed(`no TLS connection could be made to ${route} (${code})`);
  }
  const message = `the connection to ${route} failed (${reason})`;
  return code === 'ENOTFOUND' ? downloadFailed(message) : new Transient(message);
}

function retryAfterMs(header: string | undefined): number | null {
  if (header === undefined) return null;
  const wait = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Number.isNaN(wait) ? null : Math.max(wait, 0);
}

/**
 * Returns the error for an unexpected status. The body is not shown, as it may echo credentials.
 */
export function statusFailure(response: HttpResponse): RgpuError {
  response.discard();
  const { status, reason } = response;
  const answer = `${showUrl(response.url)} answered ${status} ${STATUS_CODES[status] ?? ''}`.trim();
  const message = reason ? `${answer} (${reason})` : answer;
  if (TRANSIENT_STATUSES.includes(status)) {
    return new Transient(message, retryAfterMs(response.header('retry-after')));
  }
  if (status === 511) return downloadFailed(message, "log in to the network's captive portal");
  if (status !== 401 && status !== 403) {
    if (reason?.startsWith('NAME_UNKNOWN')) return downloadFailed(message, CHECK_REPOSITORY);
    return downloadFailed(message, reason && "check the repository's settings, or ask its owner");
  }
  const hint =
    'check the credentials: RGPU_REGISTRY_TOKEN for a web site, `docker login` for an OCI registry';
  return new RgpuError('registry-denied', message, hint);
}
