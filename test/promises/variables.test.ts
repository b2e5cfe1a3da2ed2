// Programs written against a release keep working: those that set or read its variables.
import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { programPath, startDockerRegistry, storedLogin } from '../support/daemons';
import { requirePrograms } from '../support/programs';
import { type Env, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, gate, listInRustup, writeScript } from '../support/scenes';
import { gitDependency } from '../support/shader-box';
import { STAND_IN_CHANNEL } from '../support/stand-in';
import { answer, serve } from '../support/web';
import { RELEASES, released, today } from './releases';
import {
  TARGET,
  captures,
  makeKeys,
  missingFrom,
  publishBackendWithCxx,
  untouchedBox,
} from './scenes';

/** The variables that the tests below cover. The last test requires that this is all of them. */
const checked: string[] = [];
/**
 * The reference marked these as internal: a shader build set them for a rustc wrapper of its own.
 */
const INTERNAL = ['RGPU_RUSTC', 'RGPU_CORE'];

function check(names: string, body: (context: TestContext) => Promise<void>) {
  checked.push(...names.split(', '));
  test(`${names}: as in the releases`, body);
}

const DOWNLOAD = ['install', ...RELEASE_FLAGS, '--no-build'];

check('RGPU_HOME, RGPU_TOOLCHAIN', async () => {
  const box = sandbox().publish();
  const { backend, toolchain } = await box.json(['install', ...RELEASE_FLAGS]);
  expect(backend.path).toContain(box.env.RGPU_HOME);
  expect(toolchain.sysroot).toBe(box.env.RGPU_TOOLCHAIN);
});

check(
  'RGPU_REGISTRY, RGPU_REGISTRY_TOKEN, RGPU_REGISTRY_TOKEN_HOST, RGPU_TRUSTED_KEYS, RGPU_OFFLINE, ' +
    'RGPU_HTTP_RETRIES, RGPU_HTTP_TIMEOUT',
  async (context) => {
    requirePrograms(context, 'minisign');
    const box = sandbox().publish();
    const [empty, failing] = [await serve(context, answer(404)), await serve(context, answer(503))];
    const base = {
      RGPU_REGISTRY: `${empty.url},${failing.url}`,
      RGPU_TRUSTED_KEYS: await makeKeys(box, 'team'),
      RGPU_REGISTRY_TOKEN: 'ticket',
      RGPU_REGISTRY_TOKEN_HOST: failing.host,
      RGPU_HTTP_RETRIES: '1',
    };
    const failure = (env: Env) => box.failure(DOWNLOAD, { env: { ...base, ...env } });
    const tokens = () =>
      [empty, failing].map(({ requests }) =>
        requests.splice(0).map((it) => it.headers.authorization),
      );

    await failure({});
    expect(tokens()).toEqual([[undefined], ['Bearer ticket', 'Bearer ticket']]);
    await failure({ RGPU_OFFLINE: '1' });
    expect(tokens()).toEqual([[], []]);
    expect((await failure({ RGPU_TRUSTED_KEYS: 'no key' })).code).toBe('key-invalid');
    expect((await failure({ RGPU_HTTP_TIMEOUT: 'soon' })).stderr).toContain('RGPU_HTTP_TIMEOUT');
  },
);

check('RGPU_SIGN_PASSWORD', async (context) => {
  requirePrograms(context, 'minisign');
  const box = sandbox().publish();
  await box.json(['install', ...RELEASE_FLAGS]);
  // Opening a key that has a password takes seconds, so a wrapper records minisign's input instead.
  await makeKeys(box, 'team');
  const typed = box.path('typed');
  writeScript(
    box.path('bin', 'minisign'),
    `cat >> '${typed}'; exec '${programPath('minisign')}' "$@"`,
  );
  const env = {
    PATH: box.path('bin') + delimiter + box.env.PATH,
    RGPU_SIGN_PASSWORD: 'sesame',
  };
  await box.json(['pack', ...RELEASE_FLAGS, '--out', 'packed', '--sign', 'team.key'], { env });
  expect(readFileSync(typed, 'utf8')).toContain('sesame\n');
});

check('RGPU_YES, RUSTGPU_SKIP_TOOLCHAIN_CHECK', async () => {
  const box = sandbox().publish({ commit: 'f'.repeat(40) });
  writeScript(box.path('bin', 'rustup'), 'exit 1');
  box.env.PATH = box.path('bin') + delimiter + box.env.PATH;
  const install = ['install', ...RELEASE_FLAGS];
  const codeWith = async (env: Env, ...flags: string[]) =>
    (await box.failure([...install, ...flags], { env })).code;
  const adopt = ['--from-file', box.standInDylib()];
  listInRustup(box, STAND_IN_CHANNEL);

  expect(await codeWith({}, '--toolchain', 'nightly-2031-01-01')).toBe('consent-required');
  expect(await codeWith({ RGPU_YES: '1' }, '--toolchain', 'nightly-2031-01-01')).toBe(
    'rustup-failed',
  );

  expect(await codeWith({}, ...adopt)).toBe('toolchain-mismatch');
  await box.json([...install, ...adopt], { env: { RUSTGPU_SKIP_TOOLCHAIN_CHECK: '1' } });
});

check('RGPU_LOCK_TIMEOUT, RGPU_LOCK_STALE', async (context) => {
  const box = sandbox();
  const { buildScript, reached, open } = gate(box);
  box.publish({ buildScript });
  const install = ['install', ...RELEASE_FLAGS];
  const holder = box.start(install, { cli: released(RELEASES.at(-1)!).cli });
  context.onTestFinished(async () => void (open(), await holder.done));
  await reached();

  const adopt = [...install, '--from-file', box.standInDylib()];
  const env = { RGPU_LOCK_TIMEOUT: '0' };
  expect((await box.failure(adopt, { env })).code).toBe('lock-timeout');
  await box.json(adopt, { env: { ...env, RGPU_LOCK_STALE: '0' } });
});

check(
  'RUSTGPU_RUSTFLAGS, RUSTGPU_CODEGEN_ARGS, RUSTGPU_CARGOFLAGS, CARGO_TERM_COLOR, CARGO_TARGET_DIR, ' +
    'OUT_DIR, RGPU_MANIFEST',
  async (context) => {
    const { box, calls } = await untouchedBox(context);
    const env = {
      RUSTGPU_RUSTFLAGS: '--cfg=one --cfg=two',
      RUSTGPU_CODEGEN_ARGS: '--no-spirv-opt',
      RUSTGPU_CARGOFLAGS: '--jobs=3',
      CARGO_TERM_COLOR: 'always',
      CARGO_TARGET_DIR: box.path('elsewhere'),
      OUT_DIR: box.path('out'),
    };
    const { stdout } = await box.run(['build', 'shader', '--build-script'], { env });
    expect(stdout).toContain(`rustc-env=RGPU_MANIFEST=${box.path('out', 'manifest.json')}\n`);
    const call = calls('rustc')[0]!;
    const rustflags = ['--cfg=one', '--cfg=two', '-Cllvm-args=--no-spirv-opt'];
    expect(missingFrom(call.rustflags, rustflags)).toEqual([]);
    expect(missingFrom(call.args, ['--jobs=3', '--color=always'])).toEqual([]);
    expect(call.env.CARGO_TARGET_DIR).toContain(box.path('elsewhere', 'rgpu'));
  },
);

check('RGPU_BACKEND, RGPU_TARGET, RGPU_RUSTFLAGS, RGPU_ENCODED_RUSTFLAGS', async (context) => {
  const { box } = await untouchedBox(context);
  const { backend, rustflags } = await box.json(['env', 'shader']);
  const child = ['--', process.execPath, '-p', 'JSON.stringify(process.env)'];
  expect(JSON.parse((await box.run(['exec', 'shader', ...child])).stdout)).toMatchObject({
    RGPU_BACKEND: backend.path,
    RGPU_TARGET: expect.stringContaining(TARGET),
    RGPU_RUSTFLAGS: rustflags.join(' '),
    RGPU_ENCODED_RUSTFLAGS: rustflags.join('\x1f'),
  });
});

check('RGPU_ANY_NAME, RUST_MIN_STACK, CARGO_BUILD_JOBS', async (context) => {
  const { box, calls } = await untouchedBox(context);
  const build = ['build', 'shader', '--capabilities', 'Int88'];
  await box.failure(build);
  const forCargo = { RUST_MIN_STACK: '9000000', CARGO_BUILD_JOBS: '1' };
  await box.json(build, { env: { ...forCargo, RGPU_ANY_NAME: '1' } });
  expect(calls('rustc').at(-1)!.env).toMatchObject(forCargo);
});

check('RGPU_DEPENDENCY_CACHE', async (context) => {
  const { box } = await untouchedBox(context);
  const crate = gitDependency(box);
  const sizeAfterBuild = async (RGPU_DEPENDENCY_CACHE: string) => {
    const dir = crate(RGPU_DEPENDENCY_CACHE);
    await box.json(['build', dir, ...RELEASE_FLAGS], { env: { RGPU_DEPENDENCY_CACHE } });
    return (await box.json(['list'])).entries[0].dependenciesSize;
  };
  expect(await sizeAfterBuild('off')).toBe(0);
  expect(await sizeAfterBuild('1GB')).toBeGreaterThan(0);
});

check('RGPU_EDITOR_CHECK', async (context) => {
  const { box } = await untouchedBox(context);
  const host = ['--', 'sh', '-c', 'echo "$RGPU_EDITOR_CHECK"'];
  const { stdout } = await box.run(['editor-check', 'shader', ...host]);
  const RGPU_EDITOR_CHECK = stdout.split('\n').at(-2);
  const statusWith = async (env: Env) => {
    const options = { env: { ...env, OUT_DIR: box.path('out') } };
    return (await box.run(['build', 'shader', '--build-script'], options)).status;
  };
  expect(await statusWith({})).toBe(0);
  box.write({ 'shader/src/lib.rs': 'BROKEN' });
  expect([await statusWith({}), await statusWith({ RGPU_EDITOR_CHECK })]).toEqual([1, 0]);
});

check('CXX', async (context) => {
  requirePrograms(context, 'c++', 'ar');
  const box = sandbox();
  const compiledFiles = publishBackendWithCxx(box, today);
  await box.json(['install', ...RELEASE_FLAGS]);
  expect(compiledFiles()).toBeGreaterThan(0);
});

check('DOCKER_AUTH_CONFIG', async (context) => {
  requirePrograms(context, 'docker-registry', 'htpasswd');
  const box = sandbox().publish();
  await box.json(['install', ...RELEASE_FLAGS]);
  await box.json(['pack', ...RELEASE_FLAGS, '--out', 'packed']);
  const server = await startDockerRegistry(box.path('oci'), 'ci', 'sesame');
  context.onTestFinished(server.stop);
  const publish = ['publish', 'packed', `oci://${server.host}/team/backends`];
  await box.failure(publish);
  const DOCKER_AUTH_CONFIG = JSON.stringify(storedLogin(server.host, 'ci', 'sesame'));
  await box.json(publish, { env: { DOCKER_AUTH_CONFIG } });
});

check('NO_COLOR', async (context) => {
  requirePrograms(context, 'script');
  const box = sandbox();
  const isColoured = async (NO_COLOR: string) => {
    const env = { NO_COLOR, TERM: 'xterm', NODE: process.execPath, CLI: today.cli };
    const command = '"$NODE" "$CLI" resolve nowhere; true';
    const screen = await box.program('script', ['-qc', command, '/dev/null'], { env });
    expect(screen).toContain('error');
    return screen.split('\x1b').some((it) => /^\[[\d;]+m/.test(it));
  };
  expect([await isColoured(''), await isColoured('1')]).toEqual([true, false]);
});

describe.for(RELEASES)('the variables of %s', (commit) => {
  test('each have a check', () => {
    // That page is generated, and the release's own tests required it to list every variable.
    const page = readFileSync(join(released(commit).root, 'docs', 'commands.md'), 'utf8');
    const variables = captures(page.split('\n## Variables\n')[1]!, /^\| `([A-Z_]+)`/gm);
    expect(variables).toContain('RGPU_HOME');
    expect(missingFrom([...checked, ...INTERNAL], variables)).toEqual([]);
  });
});
