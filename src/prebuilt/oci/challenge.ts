// Answers an OCI registry's 401 challenge, with Basic credentials or with a bearer token from the
// registry's token service.
import * as v from 'valibot';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import type { HttpClient, HttpRequest } from '../http/client';
import type { HttpResponse } from '../http/response';
import { readBody } from '../http/download';
import { downloadFailed, statusFailure } from '../http/failures';
import { LIMITS } from '../integrity';
import { type Login, basicAuthorization, isLoopback, showUrl } from '../location';
import { isHeaderSafe } from '../token';
import { IDENTITY_TOKEN_USER, parseQuietly } from './docker-login';
import { withReason } from './refusal';

const TokenSchema = v.object({ token: v.nullish(v.string()), access_token: v.nullish(v.string()) });

/**
 * Parses a WWW-Authenticate header into each challenge's parameters, keyed by lower-case scheme.
 */
function parseChallenges(header: string): Map<string, Map<string, string>> {
  const challenges = new Map<string, Map<string, string>>();
  let parameters = new Map<string, string>();
  const parts = header.matchAll(/([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g);
  for (const [, name = '', quoted, bare] of parts) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    if (value === undefined)
      challenges.set(name.toLowerCase(), (parameters = new Map<string, string>()));
    else parameters.set(name.toLowerCase(), value);
  }
  return challenges;
}

/** Returns the Authorization header to retry with, or null if we cannot answer the challenge. */
export async function answerChallenge(
  refusal: HttpResponse,
  { login, scope }: { login: Login | null; scope: string },
  http: HttpClient,
  context: Context,
): Promise<string | null> {
  const challenges = parseChallenges(refusal.header('www-authenticate') ?? '');
  const bearer = challenges.get('bearer');
  if (!bearer) return challenges.has('basic') && login ? basicAuthorization(login) : null;

  const realm = URL.parse(bearer.get('realm') ?? '');
  if (!realm || !/^https?:$/.test(realm.protocol)) {
    throw downloadFailed(`${refusal.url.origin} asks for a token, but does not say from where`);
  }
  const isLocal = isLoopback(realm) && isLoopback(refusal.url);
  if (login && !isLocal && [realm, refusal.url].some((url) => url.protocol !== 'https:')) {
    const message = `${refusal.url.origin} wants the credentials sent to ${realm.origin}, over plain HTTP`;
    throw new RgpuError(
      'registry-insecure',
      message,
      'serve the registry and its tokens over HTTPS',
    );
  }
  const service = bearer.get('service');
  const query = { ...(service && { service }), scope };
  const response = await http.send(...tokenRequest(realm, query, login));
  if (response.status !== 200) {
    throw statusFailure(await withReason(response, { login, authorization: null }, context));
  }
  const body = await readBody(response, LIMITS.smallFile, context);
  const answer = parseQuietly(TokenSchema, body.toString());
  const token = answer?.token || answer?.access_token;
  if (token && isHeaderSafe(token)) return `Bearer ${token}`;
  throw downloadFailed(`${showUrl(realm)} gave no usable token`);
}

function tokenRequest(
  realm: URL,
  query: Record<string, string>,
  login: Login | null,
): [URL, HttpRequest] {
  if (login?.username === IDENTITY_TOKEN_USER) {
    const grant = {
      grant_type: 'refresh_token',
      refresh_token: login.password,
      client_id: 'rgpu-toolchain',
    };
    const form = Buffer.from(new URLSearchParams({ ...query, ...grant }).toString());
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    return [realm, { method: 'POST', headers, body: () => form }];
  }
  const url = new URL(realm);
  for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
  return [
    url,
    { credentials: login && { origin: url.origin, authorization: basicAuthorization(login) } },
  ];
}
