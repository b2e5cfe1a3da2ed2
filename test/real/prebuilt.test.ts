import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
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
  ENTRY_POINTS,
  adoptedSandbox,
  compileWithCargo,
  realSandbox,
  validEntryPoints,
} from '../support/real';
import { machineRust } from '../support/rust';
import { type Env, ROOT, type Sandbox } from '../support/sandbox';

const [USER, PASSWORD] = ['ci', 'sesame'];
/** Has rustc-dev, and packs. */
let packer: Sandbox;
/** Has no rustc-dev, and installs. */
let user: Sandbox;
let original: string;
let folder: string;
let publicKey: string;

beforeAll(async () => {
  packer = await adoptedSandbox();
  user = realSandbox({ rustcDev: false });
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
  const hasRustcDev = ({ toolchain }: Sandbox) =>
    readdirSync(join(toolchain, 'lib/rustlib', machineRust.host, 'lib')).some((name) =>
      name.startsWith('librustc_middle'),
    );
  expect([hasRustcDev(packer), hasRustcDev(user)]).toEqual([true, false]);
  await installFrom(folder);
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

test('installs from docker-registry with a login, and compiles as the packed backend does', async (t) => {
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

  const module = compileWithCargo(user, await installFrom(location, env));
  expect(validEntryPoints(module)).toEqual(ENTRY_POINTS);
  expect(readFileSync(module)).toEqual(readFileSync(compileWithCargo(packer, original)));
});
