import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type TestContext, describe, expect, test } from 'vitest';
import { proxyFor } from '../../src/prebuilt/http/proxy';
import { runProgram } from '../support/daemons';
import { RELEASE, archiveIn, editManifest, usePacked } from '../support/packed';
import { requirePrograms } from '../support/programs';
import {
  type Handler,
  type Site,
  answer,
  files,
  serve,
  serveProxy,
  withArchive,
} from '../support/web';

const packed = usePacked();
const SECRET = 'sesame-4711';
/** Only the test's proxy can resolve this host name. */
const REMOTE = 'registry.test';

const authorizations = (site: Site) => [
  ...new Set(site.requests.map((it) => it.headers.authorization)),
];
const redirectTo =
  (site: Site): Handler =>
  (request, response) =>
    response.writeHead(302, { location: `${site.url}${request.url}?signature=${SECRET}` }).end();

describe.concurrent('credentials', () => {
  function expectNoTrace({ said, backend }: { said: string; backend?: { path: string } }) {
    const receipt = backend
      ? readFileSync(join(dirname(backend.path), 'receipt.json'), 'utf8')
      : '';
    expect(said + receipt).not.toContain(SECRET);
  }

  test.for([
    ['a token', '', { RGPU_REGISTRY_TOKEN: SECRET }, `Bearer ${SECRET}`],
    ['a login', `me:${SECRET}%40@`, {}, `Basic ${btoa(`me:${SECRET}@`)}`],
  ] as const)(
    '%s does not follow a redirect to another host',
    async ([, login, env, header], t) => {
      const storage = await serve(t, files(packed.folder));
      const site = await serve(t, withArchive(packed.folder, redirectTo(storage)));
      expectNoTrace(await packed.installs(`http://${login}${site.host}`, { env }));
      expect(authorizations(site)).toEqual([header]);
      expect(authorizations(storage)).toEqual([undefined]);
    },
  );

  test('neither a token nor a query goes to an absolute URL on another host', async (t) => {
    const storage = await serve(t, files(packed.folder));
    const folder = editManifest(packed.copy(), (it) => (it.url = `${storage.url}/${it.url}`));
    const site = await serve(t, files(folder));
    await packed.installs(`${site.url}?key=${SECRET}`, { env: { RGPU_REGISTRY_TOKEN: SECRET } });
    expect(authorizations(storage)).toEqual([undefined]);
    expect(storage.requests[0]!.url).not.toContain(SECRET);
  });

  test("the location's query goes with each request to it, and is not shown", async (t) => {
    const site = await serve(t, files(packed.folder));
    expectNoTrace(await packed.installs(`${site.url}/a/manifest.json?key=${SECRET}`));
    expect(site.requests.map(({ url }) => /^\/a\/[^/]+\?key=(.*)/.exec(url!)?.[1])).toEqual([
      SECRET,
      SECRET,
    ]);
  });

  test('among several hosts, the token goes only to the one that is named', async (t) => {
    const [open, own] = [await serve(t, answer(404)), await serve(t, answer(404))];
    const env = { RGPU_REGISTRY_TOKEN: SECRET };
    const { said } = await packed.fails('no-prebuilt', [open.url, own.url], { env });
    expect(said).toMatch(/set RGPU_REGISTRY_TOKEN_HOST/);
    expect(authorizations(own)).toEqual([undefined]);

    await packed.install([open.url, own.url], {
      env: { ...env, RGPU_REGISTRY_TOKEN_HOST: own.host },
    });
    expect(authorizations(open)).toEqual([undefined]);
    expect(authorizations(own)).toContain(`Bearer ${SECRET}`);
  });

  test('a token cannot add a header', async (t) => {
    const site = await serve(t, files(packed.folder));
    const env = { RGPU_REGISTRY_TOKEN: `${SECRET}\r\nX-More: 1` };
    expectNoTrace(await packed.fails('usage', site.url, { env }));
    expect(site.requests).toEqual([]);
  });

  test('a bad location is refused without its password', async (t) => {
    const { host } = await serve(t, answer(500));
    const login = `me:${SECRET}`;
    for (const location of [
      `ftp://${login}@${host}`,
      `http://${login}%@${host}`,
      `oci://${login}@${host}/A:tag`,
    ]) {
      expectNoTrace(await packed.stops('registry-invalid', location));
    }
  });
});

describe.concurrent('plain HTTP to another machine', () => {
  test('is refused without a trusted key, directly and by redirect', async (t) => {
    const proxy = await serveProxy(t, files(packed.folder));
    const site = await serve(t, answer(302, { location: `http://${REMOTE}/manifest.json` }));
    const env = { http_proxy: proxy.url, no_proxy: '127.0.0.1' };
    for (const registry of [`http://${REMOTE}`, `oci+http://${REMOTE}/backends`, site.url]) {
      expect((await packed.stops('registry-insecure', registry, { env })).said).toMatch(
        /--trusted-key/,
      );
    }
    expect(proxy.requests).toEqual([]);
  });

  test('is accepted with one, but carries no credentials', async (t) => {
    requirePrograms(t, 'minisign');
    const key = await packed.newKey();
    const proxy = await serveProxy(t, files(await packed.signed(key.secret)));
    const [trustedKeys, env] = [[key.text], { HTTP_PROXY: proxy.url }];
    await packed.installs(`http://${REMOTE}`, { trustedKeys, env });
    await packed.stops('registry-insecure', `http://me:${SECRET}@${REMOTE}`, { trustedKeys, env });
    expect(authorizations(proxy)).toEqual([undefined]);
  });

  test("a site's manifest cannot name a file on this machine", async (t) => {
    const url = pathToFileURL(archiveIn(packed.folder)).href;
    const site = await serve(t, files(editManifest(packed.copy(), (it) => (it.url = url))));
    expect((await packed.fails('no-prebuilt', site.url)).said).toMatch(/not allowed/);
  });
});

describe.concurrent('proxies and certificates', () => {
  async function serveTls(t: TestContext) {
    requirePrograms(t, 'openssl');
    const cwd = packed.newFolder();
    const names = `subjectAltName=DNS:${REMOTE},IP:127.0.0.1`;
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert';
    await runProgram('openssl', [...request.split(' '), '-subj', '/CN=test', '-addext', names], {
      cwd,
    });
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(cwd, name)));
    return {
      site: await serve(t, files(packed.folder), { key, cert }),
      authority: join(cwd, 'cert'),
    };
  }

  test.for(['http_proxy', 'HTTP_PROXY'])(
    '%s is used, with its login and no scheme',
    async (name, t) => {
      const site = await serve(t, answer(500));
      const proxy = await serveProxy(t, files(packed.folder));
      const { said } = await packed.installs(site.url, {
        env: { [name]: `me:${SECRET}@${proxy.host}` },
      });
      expect(proxy.requests[0]!.url).toBe(`${site.url}/manifest.json`);
      expect(proxy.requests[0]!.headers['proxy-authorization']).toBe(
        `Basic ${btoa(`me:${SECRET}`)}`,
      );
      expect(said).not.toContain(SECRET);
    },
  );

  test.for(['no_proxy', 'NO_PROXY'])('%s goes around the proxy', async (name, t) => {
    const site = await serve(t, files(packed.folder));
    const proxy = await serveProxy(t, answer(500));
    await packed.installs(site.url, {
      env: { HTTP_PROXY: proxy.url, [name]: 'other.test, 127.0.0.0/8' },
    });
    expect(proxy.requests).toEqual([]);
  });

  test.for(['https_proxy', 'HTTPS_PROXY'])(
    '%s tunnels to a site with a private authority',
    async (name, t) => {
      const { site, authority } = await serveTls(t);
      const proxy = await serveProxy(t, answer(500), site.port);
      const env = {
        [name]: proxy.url,
        NODE_EXTRA_CA_CERTS: authority,
        RGPU_HOME: packed.newFolder(),
      };
      const args = [
        'install',
        ...RELEASE,
        '--no-build',
        '--no-sysroot',
        '--registry',
        `https://${REMOTE}`,
      ];
      expect((await packed.box.json(args, { env })).backend.origin).toBe('prebuilt');
      expect(proxy.requests[0]).toMatchObject({ method: 'CONNECT', url: `${REMOTE}:443` });
    },
  );

  test('an unknown authority is answered with NODE_EXTRA_CA_CERTS, and never with plain HTTP', async (t) => {
    const { site } = await serveTls(t);
    for (const registry of [site.url, `oci://${site.host}/backends`]) {
      const { error } = await packed.fails('no-prebuilt', registry);
      expect(error!.message).toMatch(/certificate.*NODE_EXTRA_CA_CERTS/);
    }
  });

  test.for(['http', 'https'])('a proxy that refuses %s is named', async (scheme, t) => {
    const proxy = await serveProxy(t, answer(407));
    const env = { ALL_PROXY: proxy.url };
    const { said } = await packed.fails('no-prebuilt', `${scheme}://${proxy.host}`, { env });
    expect(said).toMatch(/the proxy refused/);
    expect(proxy.requests).toHaveLength(1);
  });

  test.for(['site', 'proxy'])(
    'a %s that never answers times out, and can be cancelled',
    async (silent, t) => {
      const server = createServer((socket) => socket.on('error', () => undefined).resume());
      await once(server.listen(0, '127.0.0.1'), 'listening');
      t.onTestFinished(() => void server.close());
      const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
      const env = { RGPU_HTTP_RETRIES: '0', HTTPS_PROXY: silent === 'proxy' ? host : undefined };
      const impatient = { env: { ...env, RGPU_HTTP_TIMEOUT: '0.5' } };
      expect((await packed.fails('no-prebuilt', `https://${host}`, impatient)).said).toMatch(
        /timed out/,
      );

      const controller = new AbortController();
      server.on('connection', (socket) => socket.on('data', () => controller.abort()));
      const patient = { env: { ...env, RGPU_HTTP_TIMEOUT: '3600' }, signal: controller.signal };
      await packed.fails('cancelled', `https://${host}`, patient);
    },
  );

  test.for<[string, string, boolean]>([
    ['https://a.b.test', 'b.test', false],
    ['https://a.b.test', '.B.test', false],
    ['https://ab.test', 'b.test', true],
    ['https://b.test', 'b.test:443', false],
    ['https://b.test:8443', 'b.test:443', true],
    ['https://b.test', '*', false],
    ['https://192.0.2.7', '192.0.2.0/24', false],
    ['https://192.0.2.7', '192.0.2.0/30,192.0.2.0/99,2.7', true],
    ['https://[2001:db8::1]', '2001:db8::/32', false],
    ['https://localhost', '', false],
  ])('the choice for %s with NO_PROXY=%s', ([url, NO_PROXY, isProxied]) => {
    expect(proxyFor(new URL(url), { HTTPS_PROXY: 'proxy.test:3128', NO_PROXY }) !== null).toBe(
      isProxied,
    );
  });

  test('offline, only folders are used', async (t) => {
    const site = await serve(t, files(packed.folder));
    const pointing = editManifest(packed.copy(), (it) => (it.url = `${site.url}/${it.url}`));
    const all = [site.url, `oci://${site.host}/backends`, pointing, packed.folder];
    const { said } = await packed.installs(all, { offline: true });
    expect(said.match(/skipping.*--offline/g)).toHaveLength(3);
    expect(site.requests).toEqual([]);
  });
});
