// Tests CI jobs that share one registry, including when it is down or refuses them.
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { dockerConfig, freePort, startDockerRegistry, storedLogin } from '../support/daemons';
import { PASSWORD, USER, serveOci } from '../support/oci';
import { RELEASE, archiveIn, editManifest, readManifest, usePacked } from '../support/packed';
import { requirePrograms } from '../support/programs';
import type { Env } from '../support/sandbox';
import { shaderBox } from '../support/shader-box';

const packed = usePacked();
const INSTALL = ['install', ...RELEASE, '--no-sysroot'];
const emptyCache = () => ({ env: { RGPU_HOME: packed.newFolder() } });
const newPlace = () => join(packed.newFolder(), 'shared');

async function newKey(t: TestContext) {
  requirePrograms(t, 'minisign');
  const key = await packed.newKey();
  const id = Buffer.from(key.text, 'base64').readBigUInt64LE(2).toString(16).toUpperCase();
  return { ...key, id };
}

async function dockerRegistry(t: TestContext) {
  requirePrograms(t, 'docker-registry', 'htpasswd');
  const server = await startDockerRegistry(packed.newFolder(), USER, PASSWORD);
  t.onTestFinished(server.stop);
  const env: Env = dockerConfig(packed.newFolder(), storedLogin(server.host, USER, PASSWORD));
  return { place: `oci://${server.host}/team/backends`, env };
}

/** Checks that the command exited with 0, and returns its warnings. */
async function warningsOf(args: string[], options?: { env: Env }, box = packed.box) {
  const { status, stderr } = await box.run(args, options);
  expect(status, stderr).toBe(0);
  return (stderr.match(/^warning.*/gm) ?? []).join('\n');
}

describe('--push with a trusted key', () => {
  test('is refused before the build unless that key signs', async (t) => {
    const [team, other] = [await newKey(t), await newKey(t)];
    const [place, job] = [newPlace(), emptyCache()];
    const push = [...INSTALL, '--trusted-key', team.text, '--push', place];
    expect((await packed.box.failure(push, job)).hint).toContain('--sign');
    const stranger = await packed.box.failure([...push, '--sign', other.secret], job);
    expect(stranger.message).toMatch(new RegExp(`${other.id}.*${team.id}`));
    expect(packed.box.entries(job.env.RGPU_HOME)).toEqual([]);

    expect((await packed.box.failure(push)).code).toBe('usage');
    expect((await packed.box.failure([...push, '--sign', other.secret])).code).toBe('sign-failed');
    expect(existsSync(place)).toBe(false);
    await packed.box.json([...push, '--sign', team.secret]);
    await packed.installs(place, { trustedKeys: [team.text] });
  });

  test('replaces an archive that the team would refuse', async (t) => {
    const [key, place] = [await newKey(t), packed.copy()];
    const env = { RGPU_TRUSTED_KEYS: key.text };
    await packed.box.json([...INSTALL, '--push', place, '--sign', key.secret], { env });
    await packed.installs(place, { env });
  });

  test('does not sign a download that has no trusted signature', async (t) => {
    const [key, place, job] = [await newKey(t), newPlace(), emptyCache()];
    const push = [...INSTALL, '--registry', packed.folder, '--push', place, '--sign', key.secret];
    expect(await warningsOf(push, job)).toMatch(/without a trusted signature.*--from-source/);
    expect(existsSync(place)).toBe(false);
    expect(await warningsOf([...push, '--from-source'], job)).toBe('');
    expect(existsSync(`${archiveIn(place)}.minisig`)).toBe(true);
  });
});

describe('--push when it cannot upload', () => {
  test('builds and warns while the registry is down, and shares once it is back', async (t) => {
    const down = `oci://127.0.0.1:${await freePort()}/team/backends`;
    const { place, env: login } = await dockerRegistry(t);
    const env = { ...emptyCache().env, RGPU_HTTP_RETRIES: '0' };
    const job = (at: string, more = {}) =>
      warningsOf([...INSTALL, '--registry', at, '--push', at], { env: { ...env, ...more } });
    expect(await job(down)).toMatch(/not shared.*ECONNREFUSED/);
    expect(packed.box.entries(env.RGPU_HOME)).toHaveLength(1);
    expect(await job(place)).toMatch(/not shared.*UNAUTHORIZED/);
    expect(await job(place, { RGPU_OFFLINE: '1' })).toMatch(/not shared.*--offline/);
    expect(await job(place, login)).toBe('');
    expect((await packed.install(place, { env: login })).backend?.origin).toBe('prebuilt');
  });

  test("builds and warns in a fork's job, which may only read and has an empty key", async (t) => {
    const { location, stored } = await serveOci(t, { isPublic: true });
    const push = [...INSTALL, '--registry', location, '--push', location];
    const empty = join(packed.newFolder(), 'team.key');
    writeFileSync(empty, '\n');
    const signing = ['--trusted-key', (await newKey(t)).text, '--sign', empty];
    expect(await warningsOf([...push, ...signing], emptyCache())).toMatch(/team\.key is empty/);
    expect(await warningsOf(push)).toMatch(/not shared.*401/);
    expect(stored.size).toBe(0);
  });
});

describe('--push of a cached backend', () => {
  test('works on install, env and exec, and sends nothing twice', async (t) => {
    const { withLogin, registry } = await serveOci(t);
    const push = (place: string) => [...RELEASE, '--no-sysroot', '--push', place];
    const [byEnv, byExec] = [newPlace(), newPlace()];
    const { box } = await shaderBox(t);
    await box.json(['env', ...push(byEnv)]);
    await warningsOf(['exec', ...push(byExec), '--', process.execPath, '-v'], undefined, box);
    expect(readManifest(byExec)).toEqual(readManifest(byEnv));

    await packed.box.json(['install', ...push(withLogin)]);
    await packed.installs(withLogin);
    registry.requests.length = 0;
    await packed.box.json(['install', ...push(withLogin)]);
    expect(
      registry.requests.filter((it) => !it.url!.includes('/manifests/') || it.method !== 'GET'),
    ).toEqual([]);
  });

  test('replaces an archive that was damaged in the folder', async () => {
    const place = packed.copy();
    writeFileSync(archiveIn(place), Buffer.from(packed.archive).reverse());
    await packed.box.json([...INSTALL, '--push', place]);
    await packed.installs(place);
  });

  test.for(['a folder', 'docker-registry'])(
    'gathers the cores of all jobs in %s',
    async (kind, t) => {
      const key = await newKey(t);
      const { place, env } =
        kind === 'a folder' ? { place: newPlace(), env: {} } : await dockerRegistry(t);
      const { box } = await shaderBox(t);
      const second = { env: { ...env, RGPU_HOME: box.path('second') } };
      cpSync(box.home, second.env.RGPU_HOME, { recursive: true });
      const share = ['--trusted-key', key.text, '--push', place, '--sign', key.secret];
      await box.json([...INSTALL, '--target', 'vulkan1.1', ...share], { env });
      await box.json([...INSTALL, '--target', 'spv1.3', ...share], second);

      const poorer = await packed.signed(key.secret);
      expect(await warningsOf(['publish', poorer, place], { env })).toMatch(
        /keeping.*has the core/,
      );
      await packed.box.json([...INSTALL, ...share], { env });

      const next = { env: { ...env, RGPU_HOME: box.path('next'), RGPU_TRUSTED_KEYS: key.text } };
      await box.json([...INSTALL, '--no-build', '--registry', place], next);
      expect((await box.json(['list'], next)).entries[0].targets).toEqual([
        'spirv-unknown-spv1.3',
        'spirv-unknown-vulkan1.1',
      ]);
    },
  );

  test('keeps the cores of an archive whose manifest lists none', async (t) => {
    const { box } = await shaderBox(t);
    const place = newPlace();
    await box.json([...INSTALL, '--target', 'vulkan1.1']);
    await box.json(['pack', ...RELEASE, '--out', place]);
    const before = readManifest(editManifest(place, (it) => delete it.cores));
    expect(await warningsOf(['publish', packed.folder, place])).toMatch(/has the core/);
    await packed.box.json([...INSTALL, '--push', place]);
    expect(readManifest(place)).toEqual(before);
  });

  test('keeps a tag whose archive is signed or loads on an older glibc', async (t) => {
    const key = await newKey(t);
    const { place, env } = await dockerRegistry(t);
    await packed.box.json(['publish', await packed.signed(key.secret), place], { env });
    await packed.box.json(['publish', packed.folder, place], { env });
    await packed.installs(place, { env, trustedKeys: [key.text] });

    const { box } = await shaderBox(t);
    const richer = [...INSTALL, '--target', 'vulkan1.1', '--push', place];
    expect(await warningsOf(richer, { env }, box)).toMatch(
      /keeps its own archive, which is signed/,
    );
    await box.json(['pack', ...RELEASE, '--out', 'newer', '--sign', key.secret]);
    editManifest(box.path('newer'), (it) => (it.glibc = '2.999'));
    expect(await warningsOf(['publish', 'newer', place], { env }, box)).toMatch(/older glibc/);
    await packed.installs(place, { env, trustedKeys: [key.text] });
  });
});

describe('docker-registry', () => {
  test('takes many archives in one run without a warning from Node', async (t) => {
    const { place, env } = await dockerRegistry(t);
    const many = editManifest(packed.copy(), (it, all) => {
      all.artifacts.push(...[...'abcdefghijkl'].map((host) => ({ ...it, host })));
    });
    const { status, stderr } = await packed.box.run(['publish', many, place], { env });
    expect([status, stderr]).toEqual([0, expect.not.stringContaining('Warning')]);
  });

  test('has its error about an unknown repository shown', async (t) => {
    const { place, env } = await dockerRegistry(t);
    expect((await packed.fails('no-prebuilt', place, { env })).said).toContain('NAME_UNKNOWN');
    const { stdout } = await packed.box.run(['doctor', ...RELEASE, '--registry', place], { env });
    expect(stdout).toContain('NAME_UNKNOWN');
  });

  test('is signed again in place, and copied to a folder', async (t) => {
    const [old, fresh] = [await newKey(t), await newKey(t)];
    const { place, env } = await dockerRegistry(t);
    await packed.box.json(['publish', packed.folder, place, '--sign', old.secret], { env });
    const rotate = ['publish', place, place, '--sign', fresh.secret, '--trusted-key'];
    const refused = await packed.box.failure([...rotate, fresh.text], { env });
    expect(refused.code).toBe('signature-invalid');
    await packed.installs(place, { env, trustedKeys: [old.text] });

    await packed.box.json([...rotate, old.text], { env });
    await packed.installs(place, { env, trustedKeys: [fresh.text] });
    const copy = newPlace();
    await packed.box.json(['publish', place, copy], { env });
    await packed.installs(copy, { trustedKeys: [fresh.text] });
    const blind = ['publish', place, copy, '--sign', old.secret];
    expect(await warningsOf(blind, { env })).toMatch(/--trusted-key would check/);
  });
});

describe('signatures', () => {
  test('publish passes on no unsigned archive while a key is trusted', async (t) => {
    const [key, place] = [await newKey(t), newPlace()];
    const publish = ['publish', packed.folder, place];
    const { hint } = await packed.box.failure(publish, { env: { RGPU_TRUSTED_KEYS: key.text } });
    expect([hint, existsSync(place)]).toEqual([expect.stringContaining('leave out'), false]);
    await packed.box.json([...publish, '--sign', key.secret]);
    await packed.installs(place, { trustedKeys: [key.text] });
  });

  test("doctor checks the wanted archive's signature", async (t) => {
    const key = await newKey(t);
    const finding = async (place: string) => {
      const args = ['--json', 'doctor', ...RELEASE, '--registry', place, '--trusted-key', key.text];
      const { findings } = JSON.parse((await packed.box.run(args, emptyCache())).stdout);
      return findings.find((it: { check: string }) => it.check === 'registries');
    };
    const saying = (status: string, text: string) => ({
      status,
      message: expect.stringContaining(text),
    });
    const place = await packed.signed(key.secret);
    expect(await finding(packed.folder)).toMatchObject(saying('error', 'has no signature'));
    expect(await finding(place)).toMatchObject(saying('ok', `is signed by ${key.id}`));
    const other = join(place, 'manifest.json');
    await packed.box.program('minisign', [
      '-S',
      '-s',
      key.secret,
      '-m',
      other,
      '-x',
      `${archiveIn(place)}.minisig`,
    ]);
    expect(await finding(place)).toMatchObject(saying('error', 'is wrong'));
  });

  test('an empty RGPU_TRUSTED_KEYS is warned of, and an unset one is not', async () => {
    const download = [...INSTALL, '--registry', packed.folder];
    const env = { ...emptyCache().env, RGPU_TRUSTED_KEYS: '' };
    expect(await warningsOf(download, { env })).toMatch(/RGPU_TRUSTED_KEYS is set but empty/);
    expect((await packed.box.run(['doctor', ...RELEASE], { env })).stdout).toMatch(/set but empty/);
    expect(await warningsOf(download, emptyCache())).toBe('');
  });

  test('output, report and receipt name the signer; a receipt without one still opens', async (t) => {
    const [key, job] = [await newKey(t), emptyCache()];
    const from = ['--registry', await packed.signed(key.secret), '--trusted-key', key.text];
    const line = new RegExp(`signer: +${key.id}`);
    expect((await packed.box.run([...INSTALL, ...from], job)).stdout).toMatch(line);
    expect((await packed.box.run(['list'], job)).stdout).toMatch(line);
    const { backend } = await packed.box.json(['which', ...RELEASE], job);
    const file = join(dirname(backend.path), 'receipt.json');
    const { signer, ...older } = JSON.parse(readFileSync(file, 'utf8'));
    expect([backend.signer, signer]).toEqual([key.id, key.id]);

    rmSync(file);
    writeFileSync(file, JSON.stringify(older));
    expect((await packed.box.json(['which', ...RELEASE], job)).backend.signer).toBeNull();
    expect((await packed.box.run(INSTALL, job)).stdout).toMatch(/signer: +not checked/);
  });
});
