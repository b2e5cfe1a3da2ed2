import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { createContext } from '../../src/api/request';
import { type SiteLocation, parseLocation } from '../../src/prebuilt/location';
import { dockerLogin } from '../../src/prebuilt/oci/docker-login';
import { tokenAuthorization } from '../../src/prebuilt/token';
import { dockerConfig, runProgram, startDockerRegistry, storedLogin } from '../support/daemons';
import { PASSWORD, REFRESH_TOKEN, USER, serveOci } from '../support/oci';
import { archiveIn, editManifest, sha256, usePacked } from '../support/packed';
import { requirePrograms } from '../support/programs';
import { answer, bytes, inTurn, partOf, serve } from '../support/web';

const packed = usePacked();
const docker = (config: object) => dockerConfig(packed.newFolder(), config);

async function filled(t: TestContext, options = {}) {
  const oci = await serveOci(t, options);
  await packed.box.json(['publish', packed.folder, oci.withLogin]);
  return oci;
}

describe.concurrent('docker-registry', () => {
  test('takes pushes from several hosts at once, and skopeo reads and copies them', async (t) => {
    requirePrograms(t, 'docker-registry', 'htpasswd', 'skopeo', 'minisign');
    const server = await startDockerRegistry(packed.newFolder(), USER, PASSWORD);
    t.onTestFinished(server.stop);
    const env = docker(storedLogin(server.host, USER, PASSWORD));
    const location = `oci://${server.host}/team/backends`;
    const key = await packed.newKey();
    const signed = await packed.signed(key.secret);
    const foreign = editManifest(packed.copy(), (it) => (it.host = 'another-host'));
    const [ours, theirs] = await Promise.all(
      [signed, foreign].map((folder) => packed.box.json(['publish', folder, location], { env })),
    );

    const skopeo = (...args: string[]) =>
      runProgram('skopeo', ['--insecure-policy', ...args], {
        env: { ...env, HOME: packed.newFolder() },
      });
    const image = `docker://${server.host}/team/backends:${ours.artifacts[0]}`;
    const { RepoTags, Layers } = JSON.parse(await skopeo('inspect', '--tls-verify=false', image));
    expect(RepoTags.sort()).toEqual([...ours.artifacts, ...theirs.artifacts].sort());
    const signature = readFileSync(`${archiveIn(signed)}.minisig`);
    expect(Layers).toEqual([packed.archive, signature].map((it) => `sha256:${sha256(it)}`));

    const plain = ['--src-tls-verify=false', '--dest-tls-verify=false'];
    await skopeo('copy', ...plain, image, image.replace('team/backends', 'mirror'));
    await packed.installs(`oci://${server.host}/mirror`, { env, trustedKeys: [key.text] });

    expect((await packed.fails('no-prebuilt', location)).said).toMatch(/401.*docker login/);
    expect((await packed.box.failure(['publish', signed, location])).code).toBe('registry-denied');
  });
});

describe.concurrent('the token flow', () => {
  test("uses each kind of Docker's stored logins, and keeps them from blob storage", async (t) => {
    const { location, registry, storage } = await filled(t);
    const configs = [
      storedLogin(registry.host, USER, PASSWORD),
      storedLogin(`https://${registry.host}/v1/`, USER, PASSWORD),
      { auths: { [registry.host]: { identitytoken: REFRESH_TOKEN } } },
    ];
    for (const config of configs) {
      const { said } = await packed.installs(location, { env: docker(config) });
      expect(said).not.toMatch(/sesame|refresh-|token-0/);
    }
    expect(new Set(storage.requests.map((it) => it.headers.authorization))).toEqual(
      new Set([undefined]),
    );
  });

  test('takes a login from DOCKER_AUTH_CONFIG first, and from the file for other hosts', async (t) => {
    const { location, registry } = await filled(t);
    const [right, wrong] = [PASSWORD, 'stale'].map((it) => storedLogin(registry.host, USER, it));
    for (const [variable, file] of [
      [right, wrong],
      [storedLogin('other.test', USER, 'x'), right],
    ]) {
      const env = { DOCKER_AUTH_CONFIG: JSON.stringify(variable), ...docker(file!) };
      await packed.installs(location, { env });
    }
  });

  test('finds the token and the login of a host that is written with :443', async () => {
    const env = {
      RGPU_REGISTRY_TOKEN: 'abc',
      RGPU_REGISTRY_TOKEN_HOST: 'team.test:443',
      ...docker(storedLogin('team.test:443', USER, PASSWORD)),
    };
    // A test may not listen on port 443, so this one calls the modules and opens no socket.
    const context = createContext({ env });
    const tokenFor = (text: string) =>
      tokenAuthorization(parseLocation(text, context) as SiteLocation, context);
    const places = [
      'https://team.test:443',
      'oci://team.test/a',
      'https://team.test:444',
      'http://team.test',
    ];
    expect(places.map(tokenFor)).toEqual(['Bearer abc', 'Bearer abc', null, null]);
    expect(await dockerLogin('team.test', context)).toEqual({ username: USER, password: PASSWORD });
  });

  test('asks the credential helper that Docker names', async (t) => {
    t.skip(process.platform === 'win32', 'the helper is a shell script');
    const { location, registry } = await filled(t, { isPublic: false });
    const bin = packed.newFolder();
    const login = JSON.stringify({ Username: USER, Secret: PASSWORD });
    const script = `#!/bin/sh\n[ "$1 $(cat)" = "get ${registry.host}" ] && echo '${login}'\n`;
    writeFileSync(join(bin, 'docker-credential-vault'), script);
    chmodSync(join(bin, 'docker-credential-vault'), 0o755);
    const PATH = bin + delimiter + packed.box.env.PATH;
    for (const config of [
      { credsStore: 'vault' },
      { credsStore: 'gone', credHelpers: { [registry.host]: 'vault' } },
    ]) {
      await packed.installs(location, { env: { PATH, ...docker(config) } });
    }
    const { said } = await packed.fails('no-prebuilt', location, {
      env: docker({ credsStore: 'gone' }),
    });
    expect(said).toMatch(/docker-credential-gone, which is not on PATH/);
  });

  test("pulls from a public repository without another host's login or token", async (t) => {
    const { location, registry, tokens } = await filled(t, { isPublic: true });
    const env = {
      ...docker(storedLogin('other.test', USER, PASSWORD)),
      RGPU_REGISTRY_TOKEN: 'site-only',
    };
    await packed.installs(location, { env });
    expect(tokens.requests.at(-1)!.headers.authorization).toBeUndefined();
    expect(registry.requests.map((it) => it.headers.authorization)).not.toContain(
      'Bearer site-only',
    );
  });

  test('does not show a broken Docker config', async (t) => {
    const { location } = await serveOci(t);
    const env = docker({});
    writeFileSync(join(env.DOCKER_CONFIG, 'config.json'), `{"auths": ${PASSWORD}`);
    const { said } = await packed.fails('no-prebuilt', location, { env });
    expect(said).toMatch(/not a valid Docker config/);
    expect(said).not.toContain('sesame');
  });

  test('ignores a challenge from a host that it was redirected to', async (t) => {
    const { withLogin, hooks } = await filled(t);
    const stranger = await serve(t, answer(200, {}, '{"token":"x"}'));
    hooks.blob = () => answer(401, { 'www-authenticate': `Bearer realm="${stranger.url}"` });
    await packed.fails('no-prebuilt', withLogin);
    expect(stranger.requests).toEqual([]);
  });

  test('sends no login to a token service on plain HTTP', async (t) => {
    const proxy = await serve(t, answer(500));
    const site = await serve(
      t,
      answer(401, { 'www-authenticate': 'Bearer realm="http://tokens.test/"' }),
    );
    const options = { env: { http_proxy: proxy.url, no_proxy: '127.0.0.1' } };
    const { said } = await packed.stops(
      'registry-insecure',
      `oci://a:b@${site.host}/backends`,
      options,
    );
    expect(said).toMatch(/wants the credentials/);
    expect(proxy.requests).toEqual([]);
  });
});

describe.concurrent('a misbehaving OCI registry', () => {
  test('is pushed to despite a 503 and a token that expires', async (t) => {
    const { withLogin, hooks, grants } = await serveOci(t);
    const troubles = [() => answer(503), () => void grants.clear()];
    hooks.beforeUpload = () => troubles.shift()?.();
    await packed.box.json(['publish', packed.folder, withLogin]);
    await packed.installs(withLogin);
  });

  test('has a cut blob resumed, and a wrong or unsigned one refused', async (t) => {
    const { withLogin, hooks, storage } = await filled(t);
    const turns = inTurn(partOf(packed.archive, 1000, 'cut'), bytes(packed.archive));
    hooks.blob = () => turns;
    await packed.installs(withLogin);
    expect(storage.requests.at(-1)!.headers.range).toBe('bytes=1000-');

    hooks.blob = (body) => bytes(Buffer.from(body).reverse());
    await packed.stops('digest-mismatch', withLogin);
    const anyKey = Buffer.concat([Buffer.from('Ed'), Buffer.alloc(40, 1)]).toString('base64');
    await packed.stops('signature-invalid', withLogin, { trustedKeys: [anyKey] });
  });

  const refusal = (status: number, code: string, message: string) =>
    answer(status, {}, JSON.stringify({ errors: [{ code, message }] }));

  test.for([
    [400, 'MANIFEST_INVALID'],
    [404, 'NAME_UNKNOWN'],
    [403, 'DENIED'],
  ] as const)(
    'that answers %i %s has its reason shown, and no secret',
    async ([status, code], t) => {
      const { withLogin, hooks } = await serveOci(t);
      hooks.beforeUpload = () => (request, response) =>
        refusal(
          status,
          code,
          `not\x1b today, ${request.headers.authorization} ${PASSWORD}`,
        )(request, response);
      const { message, hint } = await packed.box.failure(['publish', packed.folder, withLogin]);
      expect(message).toContain(`(${code}: not  today, Bearer *** ***)`);
      expect(hint).not.toContain('network');
    },
  );

  test('with immutable tags counts a tag that is there as shared', async (t) => {
    requirePrograms(t, 'minisign');
    const { withLogin, hooks } = await filled(t);
    hooks.beforeUpload = (path) =>
      path.startsWith('manifests/') ? refusal(400, 'TAG_INVALID', 'it is immutable') : undefined;
    const again = await packed.box.run(['publish', packed.folder, withLogin]);
    expect([again.status, again.stderr]).toEqual([0, expect.not.stringContaining('warning')]);
    const signed = await packed.signed((await packed.newKey()).secret);
    const other = await packed.box.run(['publish', signed, withLogin]);
    expect([other.status, other.stderr]).toEqual([0, expect.stringMatching(/warning.*immutable/)]);
  });

  test('that lists its tags in pages is copied whole', async (t) => {
    const { withLogin } = await filled(t);
    const foreign = editManifest(packed.copy(), (it) => (it.host = 'another-host'));
    await packed.box.json(['publish', foreign, withLogin]);
    const copy = packed.newFolder();
    expect((await packed.box.json(['publish', withLogin, copy])).artifacts).toHaveLength(2);
    await packed.installs(copy);
  });
});
