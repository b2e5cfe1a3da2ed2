// An OCI registry says why it refuses in the body of its answer.
import * as v from 'valibot';
import { type Context, throwIfCancelled } from '../../support/context';
import type { HttpResponse } from '../http/client';
import { readBody } from '../http/download';
import { LIMITS } from '../integrity';
import { type Login, basicAuthorization } from '../location';
import { parseQuietly } from './docker-login';

const LONGEST_REASON = 300;

const RefusalSchema = v.object({
  errors: v.array(
    v.object({ code: v.string(), message: v.nullish(v.string()), detail: v.optional(v.unknown()) }),
  ),
});

/** What the request carried, in each form that a server could echo. */
function secretsOf(login: Login | null, authorization: string | null): string[] {
  const headers = [authorization, login && basicAuthorization(login)];
  const secrets = [...headers.map((header) => header?.split(' ')[1]), login?.password];
  return secrets.flatMap((secret) => secret || []);
}

/** Gives a failed response its `reason`, fit for a terminal and a log. */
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
  return reason ? { ...response, reason: reason.slice(0, LONGEST_REASON) } : response;
}
