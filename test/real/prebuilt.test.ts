import { cpSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { hasRustcDev } from '../../scripts/bench/releases.mjs';
import {
  dockerConfig,
  runProgram,
  startDockerRegistry,
  startNginx,
  startTinyproxy,
  storedLogin,
} from '../support/daemons';
import { archiveIn, sha256 } from '../support/packed';
import {
  CURRENT,
  type Release,
  adoptedSandbox,
  bareCrate,
  describeEachRelease,
  realSandbox,
  validEntryPoints,
  onlyInLongRun,
} from '../support/real';
import { type Env, ROOT, type Sandbox } from '../support/sandbox';

const [USER, PASSWORD] = ['ci', 'sesame'];
const SHADER = `#[spirv(fragment)]
  pub fn clamped(#[spirv(flat)] input: u32, output: &mut u32) { *output = input.min(7); }`;

const PROGRAMS = 'minisign check-jsonschema nginx tinyproxy docker-registry htpasswd skopeo'.split(
  ' ',
);

function sharesTheBackend(release: Release) {
  let packer: Sandbox;
  /** This sandbox installs the packed backend, into a toolchain without rustc-dev. */
  let user: Sandbox;
  let original: string;
  let folder: string;
  let publicKey: string;

  beforeAll(async () => {
    packer = await adoptedSandbox(release, { shared: false });
    user = realSandbox(release, { rustcDev: false });
    // The packer gets only the default `core`, because the shared cache has those of every test.
    const warm = await adoptedSandbox(release);
    const core = dirname((await warm.json(['env', 'hello'])).variables.RGPU_TARGET);
    cpSync(core, join(packer.home, relative(warm.home, core)), { recursive: true });
    warm.dispose();
    original = (await packer.json(['which', 'hello'])).backend.path;
    folder = packer.path('registry');
    publicKey = packer.path('public.key');
    const keygen = ['-G', '-s', packer.path('secret.key'), '-p', publicKey];
    await runProgram('minisign', keygen, { input: `${PASSWORD}\n${PASSWORD}\n` });
    await packer.json(['pack', 'hello', '--out', folder, '--sign', 'secret.key'], {
      env: { RGPU_SIGN_PASSWORD: PASSWORD },
    });
  });

  afterAll(() => {
    packer?.dispose();
    user?.dispose();
  });

  /** Installs into an empty cache, requires the packed bytes, and returns the backend's path. */
  async function installFrom(registry: string, env: Env = {}): Promise<string> {
    rmSync(user.home, { recursive: true, force: true });
    const direct = Object.keys(user.env).flatMap((name) => (/_proxy$/i.test(name) ? [[name]] : []));
    const args = [
      'install',
      'hello',
      '--no-build',
      '--registry',
      registry,
      '--trusted-key',
      publicKey,
    ];
    const { backend } = await user.json(args, { env: { ...Object.fromEntries(direct), ...env } });
    expect(backend.origin).toBe('prebuilt');
    for (const path of [backend.path, backend.sysrootPath]) {
      expect(sha256(readFileSync(path))).toBe(sha256(readFileSync(original)));
    }
    return backend.path;
  }

  test('minisign and an independent validator accept the pack', async () => {
    await runProgram('minisign', ['-V', '-p', publicKey, '-m', archiveIn(folder)]);
    const schema = join(ROOT, 'manifest.schema.json');
    await runProgram('check-jsonschema', ['--schemafile', schema, join(folder, 'manifest.json')]);
  });

  test('installs from a folder, into a toolchain without rustc-dev', async () => {
    // The test data's Rust 1.96 never has rustc-dev, so only the current release shows the difference.
    if (release === CURRENT) expect(hasRustcDev(packer.toolchain)).toBe(true);
    expect(hasRustcDev(user.toolchain)).toBe(false);
    await installFrom(folder);
  });

  test('a prebuilt brings core, gives the same module, and can be looked after', async (context) => {
    onlyInLongRun(context, release !== CURRENT);
    await installFrom(folder);
    const build = async (box: Sandbox) => {
      const { status, stderr } = await box.run([
        'build',
        ...bareCrate(box, release, 'bare', SHADER),
      ]);
      expect([status, stderr.includes('building core')], stderr).toEqual([0, false]);
      return box.path('bare-out/bare.spv');
    };
    const module = await build(user);
    expect(validEntryPoints(module)).toEqual(['clamped']);
    expect(readFileSync(module)).toEqual(readFileSync(await build(packer)));
    const load = ['exec', 'hello', '--', 'rustc', '-Zcodegen-backend=spirv', '-vV'];
    expect((await user.run(load)).status).toBe(0);

    expect((await user.run(['doctor', 'hello'])).status).toBe(0);
    await user.json(['prune']);
    expect((await user.json(['list'])).entries).toHaveLength(1);
    expect(await user.json(['verify'])).toMatchObject({ ok: true, entries: [{ wasLoaded: true }] });
    await user.json(['uninstall', 'hello']);
    expect((await user.failure(['which', 'hello'])).status).toBe(3);
  });

  test('installs from nginx, directly and through tinyproxy', async (t) => {
    const nginx = await startNginx(packer.path('nginx'), folder);
    t.onTestFinished(nginx.stop);
    await installFrom(`http://${nginx.host}`);
    expect(nginx.log()).toMatch(/\.tar\.gz HTTP\/1\.1" 200/);

    const proxy = await startTinyproxy(packer.path('tinyproxy'), USER, PASSWORD);
    t.onTestFinished(proxy.stop);
    await installFrom(`http://${nginx.host}`, {
      HTTP_PROXY: `http://${USER}:${PASSWORD}@${proxy.host}`,
    });
    expect(proxy.log()).toMatch(/GET http:\S+\.tar\.gz HTTP/);
  });

  test('installs from docker-registry with a login', async (t) => {
    const server = await startDockerRegistry(packer.path('oci'), USER, PASSWORD);
    t.onTestFinished(server.stop);
    const env = dockerConfig(packer.path('docker'), storedLogin(server.host, USER, PASSWORD));
    const location = `oci://${server.host}/team/backends`;
    const { artifacts } = await packer.json(['publish', folder, location], { env });

    const image = `docker://${server.host}/team/backends:${artifacts[0]}`;
    const copy = [
      '--insecure-policy',
      'copy',
      '--src-tls-verify=false',
      image,
      `dir:${packer.path('copy')}`,
    ];
    await runProgram('skopeo', copy, { env: { ...env, HOME: packer.env.HOME } });
    expect(readdirSync(packer.path('copy'))).toContain(sha256(readFileSync(archiveIn(folder))));
    await expect(installFrom(location)).rejects.toThrow(/401/);
    await installFrom(location, env);
  });
}

describeEachRelease(sharesTheBackend, PROGRAMS);
