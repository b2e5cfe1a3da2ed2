// A mock OCI registry. Like the large public ones, and unlike a plain docker-registry, it has a
// token service and blob storage on separate hosts.
import { buffer, text } from 'node:stream/consumers';
import type { TestContext } from 'vitest';
import { sha256 } from './packed';
import { type Handler, answer, bytes, serve } from './web';

export const USER = 'ci';
export const PASSWORD = 'sesame:4711';
export const REFRESH_TOKEN = 'refresh-0815';
const SCOPE = 'repository:team/backends:';

export async function serveOci(test: TestContext, { isPublic = false } = {}) {
  const stored = new Map<string, Buffer>();
  const grants = new Map<string, string[]>();
  /** Tests replace these hooks to make the registry misbehave. */
  const hooks = {
    blob: (body: Buffer): Handler => bytes(body),
    beforeUpload: (() => undefined) as (path: string) => Handler | undefined,
  };

  const tokens = await serve(test, async (request, response) => {
    const isPost = request.method === 'POST';
    const query = new URLSearchParams(isPost ? await text(request) : request.url!.split('?')[1]);
    const { authorization } = request.headers;
    const isMember = isPost
      ? query.get('grant_type') === 'refresh_token' && query.get('refresh_token') === REFRESH_TOKEN
      : authorization === `Basic ${btoa(`${USER}:${PASSWORD}`)}`;
    if (query.get('service') !== 'a, "b"' || (!isMember && (authorization || isPost))) {
      return response.writeHead(401).end();
    }
    const asked = query.get('scope')!.replace(SCOPE, '').split(',');
    const token = `token-${Math.random()}`;
    grants.set(`Bearer ${token}`, isMember ? asked : isPublic ? ['pull'] : []);
    response.end(JSON.stringify(isPost ? { access_token: token } : { token }));
  });

  const storage = await serve(test, (request, response) =>
    hooks.blob(stored.get(request.url!.slice(1))!)(request, response),
  );

  /** Lists one tag per page, so that a client has to follow the links to later pages. */
  function tagPage(last: string): Handler {
    const all = [...stored.keys()].flatMap((path) => /^manifests\/(.*)/.exec(path)?.[1] ?? []);
    const [tag, next] = all.filter((it) => it > last).sort();
    const link = `</v2/team/backends/tags/list?last=${tag}>; rel="next"`;
    return answer(200, next ? { link } : {}, JSON.stringify({ tags: tag ? [tag] : [] }));
  }

  const registry = await serve(test, async (request, response) => {
    const body = await buffer(request);
    const url = new URL(request.url!, 'http://localhost');
    const path = url.pathname.replace('/v2/team/backends/', '');
    const isRead = request.method === 'GET' || request.method === 'HEAD';
    const route = (): Handler => {
      if (!grants.get(request.headers.authorization!)?.includes(isRead ? 'pull' : 'push')) {
        const challenge = `Bearer realm="${tokens.url}/token",service="a, \\"b\\""`;
        return answer(401, { 'www-authenticate': challenge });
      }
      if (request.method === 'POST') return answer(202, { location: '/upload?state=a%3Db' });
      if (request.method === 'DELETE') return answer(204);
      if (path === 'tags/list') return tagPage(url.searchParams.get('last') ?? '');
      if (isRead && !stored.has(path)) return answer(404);
      if (isRead && path.startsWith('blobs/'))
        return answer(307, { location: `${storage.url}/${path}` });
      if (isRead) return bytes(stored.get(path)!);
      const digest = `sha256:${sha256(body)}`;
      if (
        path === '/upload' &&
        url.search !== `?state=a%3Db&digest=${encodeURIComponent(digest)}`
      ) {
        return answer(400);
      }
      const interruption = hooks.beforeUpload(path);
      if (!interruption) stored.set(path === '/upload' ? `blobs/${digest}` : path, body);
      return interruption ?? answer(201);
    };
    route()(request, response);
  });

  const location = `oci://${registry.host}/team/backends`;
  const withLogin = location.replace('//', `//${USER}:${encodeURIComponent(PASSWORD)}@`);
  return { location, withLogin, registry, tokens, storage, stored, grants, hooks };
}
