// Reads the explanation that an OCI registry puts in the body of an error response.
import * as v from 'valibot';
import { type Context, throwIfCancelled } from '../../support/context';
import type { HttpResponse } from '../http/response';
import { readBody } from '../http/download';
import { LIMITS } from '../integrity';
import { type Login, basicAuthorization } from '../location';
import { parseQuietly } from './docker-login';

const MAX_REASON_LENGTH = 300;

const RefusalSchema = v.object({
  errors: v.array(
    v.object({ code: v.string(), message: v.nullish(v.string()), detail: v.optional(v.unknown()) }),
  ),
});

/** Returns the request's secrets, in each form in which a server might echo them. */
function secretsOf(login: Login | null, authorization: string | null): string[] {
  const headers = [authorization, login && basicAuthorization(login)];
  const secrets = [...headers.map((header) => header?.split(' ')[1]), login?.password];
  return secrets.flatMap((secret) => secret || []);
}

/**
 * Returns an error response with the registry's explanation added as `reason`. Secrets and control
 * characters are removed from that text. A successful response is returned unchanged.
 */
export async function withReason(
  response: HttpResponse,
  sent: { login: Login | null; authorization: string | null },
  context: Context,
): Promise<HttpResponse> {
  if (response.status < 400) return response;
  const body = await readBody(response, LIMITS.smallFile, context).catch(() => '');
  throwIfCancelled(context);
  const reasons = (parseQuietly(RefusalSchema, body.toString())?.errors ?? []).map(
    ({ code, message, detail }) =>
      [code, message, detail].filter((part) => part && typeof part === 'string').join(': '),
  );
  const reason = secretsOf(sent.login, sent.authorization)
    .reduce((text, secret) => text.replaceAll(secret, '***'), reasons.join('; '))
    .replace(/[\p{Cc}\p{Cf}]/gu, ' ');
  return reason ? { ...response, reason: reason.slice(0, MAX_REASON_LENGTH) } : response;
}
