// Finds the credentials that `docker login` stored, in config.json or in a credential helper.
import { join, resolve } from 'node:path';
import * as v from 'valibot';
import { type Context, warn } from '../../support/context';
import { findProgram } from '../../support/environment';
import { RgpuError } from '../../support/errors';
import { platform } from '../../support/platform';
import { run } from '../../support/process';
import { readText } from '../../support/read';
import type { Login } from '../location';

/** Docker's placeholder user name, which says that the password is an OAuth refresh token. */
export const IDENTITY_TOKEN_USER = '<token>';
export const DOCKER_HUB_API = 'registry-1.docker.io';
const DOCKER_HUB_HOSTS = ['docker.io', 'index.docker.io', DOCKER_HUB_API];
const DOCKER_HUB_KEY = 'https://index.docker.io/v1/';

const optionalText = v.nullish(v.string());
const ConfigSchema = v.object({
  auths: v.nullish(
    v.record(
      v.string(),
      v.object({
        auth: optionalText,
        username: optionalText,
        password: optionalText,
        identitytoken: optionalText,
      }),
    ),
  ),
  credHelpers: v.nullish(v.record(v.string(), v.string())),
  credsStore: optionalText,
});
const HelperAnswerSchema = v.object({ Username: v.string(), Secret: v.string() });

export function isDockerHub(host: string): boolean {
  return DOCKER_HUB_HOSTS.includes(host);
}

/**
 * Parses JSON that holds secrets. It returns null instead of throwing, because the message of a
 * parse error might quote a secret.
 */
export function parseQuietly<Schema extends v.GenericSchema>(
  schema: Schema,
  json: string,
): v.InferOutput<Schema> | null {
  try {
    return v.parse(schema, JSON.parse(json.replace(/^\uFEFF/, '')));
  } catch {
    return null;
  }
}

function configFile({ env, cwd }: Context): string | null {
  if (env.DOCKER_CONFIG) return resolve(cwd, env.DOCKER_CONFIG, 'config.json');
  const home = platform.name === 'windows' ? env.USERPROFILE : env.HOME;
  return home ? join(home, '.docker', 'config.json') : null;
}

/**
 * Returns the login for `host`. As in Docker and GitLab, a login in the variable DOCKER_AUTH_CONFIG
 * takes precedence over one in config.json.
 */
export async function dockerLogin(host: string, context: Context): Promise<Login | null> {
  const file = configFile(context);
  return (
    (await loginIn('DOCKER_AUTH_CONFIG', context.env.DOCKER_AUTH_CONFIG, host, context)) ??
    (file === null ? null : loginIn(file, readText(file), host, context))
  );
}

async function loginIn(
  place: string,
  text: string | null | undefined,
  host: string,
  context: Context,
): Promise<Login | null> {
  if (!text?.trim()) return null;
  const config = parseQuietly(ConfigSchema, text);
  if (!config) {
    const hint = 'fix or remove it, then run `docker login`';
    throw new RgpuError('registry-denied', `${place} is not a valid Docker config`, hint);
  }
  const server = isDockerHub(host) ? DOCKER_HUB_KEY : host;
  // A key in the config names a registry. It may be a bare host or a whole URL, and may include the
  // default port, so keys are also compared by host alone.
  const hostOf = (key: string): string | undefined =>
    key
      .replace(/^https?:\/\//, '')
      .split('/')[0]
      ?.replace(/:443$/, '');
  const lookUp = <T>(table: Record<string, T> | null | undefined): T | undefined => {
    const entries = Object.entries(table ?? {});
    const exact = entries.find(([key]) => key === server);
    return (exact ?? entries.find(([key]) => hostOf(key) === hostOf(server)))?.[1];
  };
  const helper = lookUp(config.credHelpers) ?? config.credsStore;
  const kept = helper ? await askHelper(helper, server, context) : null;
  if (kept) return kept;

  const { auth, username, password, identitytoken } = lookUp(config.auths) ?? {};
  if (identitytoken) return { username: IDENTITY_TOKEN_USER, password: identitytoken };
  const [user, ...rest] = Buffer.from(auth ?? '', 'base64')
    .toString()
    .split(':');
  if (user && rest.length > 0) return { username: user, password: rest.join(':') };
  return username && password ? { username, password } : null;
}

/** Asks a credential helper. A failure is only a warning, as a public repository needs no login. */
async function askHelper(helper: string, server: string, context: Context): Promise<Login | null> {
  const name = `docker-credential-${helper}`;
  const program = /^[\w.-]+$/.test(helper) ? findProgram(name, context.env) : null;
  if (!program) {
    warn(context, `Docker's config names ${name}, which is not on PATH`);
    return null;
  }
  const { ok, stdout } = await run(
    { program, args: ['get'], env: context.env, input: server },
    context,
  );
  const answer = ok ? parseQuietly(HelperAnswerSchema, stdout) : null;
  if (answer) return answer.Secret ? { username: answer.Username, password: answer.Secret } : null;
  if (!stdout.includes('credentials not found')) {
    warn(context, `${name} failed for ${server}; \`docker login ${server}\` shows why`);
  }
  return null;
}
