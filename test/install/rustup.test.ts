import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { serveNightly } from '../support/dist-server';
import { requirePrograms } from '../support/programs';
import { machineRust } from '../support/rust';
import { CLI, sandbox } from '../support/sandbox';
import { eventually, isWindows } from '../support/scenes';
import { STAND_IN_CHANNEL, standInCheckout } from '../support/stand-in';

const INSTALL = ['install', '--path', 'checkout'];
const TO_USE = ['cargo', 'rust-src', 'rust-std', 'rustc'];

beforeEach((context) => {
  context.skip(isWindows, "the served toolchain's programs are shell scripts");
  requirePrograms(context, 'rustup');
});

async function scene(standIn = {}) {
  const box = sandbox();
  box.write(
    standInCheckout({ components: ['rust-src', 'rustc-dev', 'llvm-tools'], ...standIn }),
    'checkout',
  );
  const server = await serveNightly(box);
  const sysroot = box.path('rustup', 'toolchains', `${STAND_IN_CHANNEL}-${machineRust.host}`);
  return { box, server, sysroot, adopting: [...INSTALL, '--from-file', box.standInDylib()] };
}

test('without a terminal or --yes it fails at once, names the flag and downloads nothing', async () => {
  const { box, server } = await scene();
  const env = { RUSTUP_AUTO_INSTALL: '1' };
  expect(await box.failure(INSTALL, { env })).toMatchObject({
    code: 'consent-required',
    hint: expect.stringContaining('--yes'),
  });
  expect((await box.failure([...INSTALL, '--yes', '--offline'], { env })).code).toBe(
    'toolchain-missing',
  );
  expect((await box.failure(['which', '--path', 'checkout'], { env })).status).toBe(3);
  await box.json(['resolve', '--path', 'checkout'], { env });
  await box.failure(['doctor', '--path', 'checkout'], { env });
  expect(server.requests).toEqual([]);
});

test('with consent it installs the minimal profile, and the build components only to build', async () => {
  const { box, server, sysroot, adopting } = await scene();
  const { toolchain } = await box.json([...adopting, '--auto-install-rust-toolchain']);
  expect(toolchain).toEqual({ channel: STAND_IN_CHANNEL, commit: machineRust.commit, sysroot });
  expect(server.components()).toEqual(TO_USE);
  expect(readFileSync(box.path('rustup', 'settings.toml'), 'utf8')).not.toContain(
    'default_toolchain',
  );

  expect((await box.failure(INSTALL)).hint).toContain(
    `rustup component add --toolchain ${STAND_IN_CHANNEL} rustc-dev llvm-tools`,
  );
  expect((await box.json(INSTALL, { env: { RGPU_YES: '1' } })).backend.origin).toBe('built');
  expect(server.components()).toEqual([...TO_USE, 'llvm-tools-preview', 'rustc-dev'].sort());
});

test('a toolchain that is named gets the components to build with, too', async () => {
  const { box, server } = await scene();
  await box.json([...INSTALL, '--toolchain', STAND_IN_CHANNEL, '--yes']);
  expect(server.components()).toEqual([...TO_USE, 'llvm-tools-preview', 'rustc-dev'].sort());
});

test('on a terminal it asks once, and takes no for an answer', async (context) => {
  requirePrograms(context, 'tmux');
  const { box, server } = await scene();
  const tmux = (...args: string[]) =>
    execFileSync('tmux', ['-S', box.path('tmux'), ...args], {
      env: box.env,
      cwd: box.root,
      encoding: 'utf8',
    });
  const shows = (text: string) => eventually(() => tmux('capture-pane', '-pJ').includes(text));
  const script =
    'for round in 1 2; do echo "round $round"; "$@"; echo "exit $round: $?"; done; read line';
  tmux(
    'new-session',
    '-d',
    '-x',
    '80',
    '-y',
    '50',
    'sh',
    '-c',
    script,
    'sh',
    process.execPath,
    CLI,
    ...INSTALL,
  );
  try {
    await shows('[y/N]');
    tmux('send-keys', 'n', 'Enter');
    await shows('exit 1: 1');
    expect(server.requests).toEqual([]);
    await eventually(() => tmux('capture-pane', '-pJ').split('[y/N]').length === 3);
    tmux('send-keys', 'y', 'Enter');
    await shows('exit 2: 0');
  } finally {
    tmux('kill-server');
  }
});

test('runs with different caches share one rustup lock', async () => {
  const { box, server, adopting } = await scene();
  await Promise.all(
    [1, 2, 3, 4].map((n) =>
      box.json([...adopting, '-y'], { env: { RGPU_HOME: box.path(`cache${n}`) } }),
    ),
  );
  expect(server.components()).toEqual(TO_USE);
});

test('a removed component is noticed although the backend is cached', async () => {
  const { box, sysroot } = await scene();
  box.commit('repo', { components: ['rust-src'] });
  const install = [
    'install',
    '--git',
    'repo',
    '--rev',
    box.git(box.path('repo'), 'rev-parse', 'HEAD'),
  ];
  await box.json([...install, '-y']);
  execFileSync('rustup', ['component', 'remove', '--toolchain', STAND_IN_CHANNEL, 'rust-src'], {
    env: box.env,
    stdio: 'pipe',
  });
  expect((await box.failure(install)).hint).toContain(
    `rustup component add --toolchain ${STAND_IN_CHANNEL} rust-src`,
  );
  await box.json([...install, '-y']);

  // rustup still lists a component whose files were deleted, so it will not add that one again.
  rmSync(join(sysroot, 'lib', 'rustlib', 'src'), { recursive: true });
  expect((await box.failure([...install, '-y'])).hint).toContain(
    `rustup toolchain uninstall ${STAND_IN_CHANNEL}`,
  );
});

test('a half-installed toolchain is completed', async () => {
  const { box, sysroot, adopting } = await scene();
  box.write({ [`rustup/toolchains/${STAND_IN_CHANNEL}-${machineRust.host}/lib/.keep`]: '' });
  expect((await box.json([...adopting, '-y'])).toolchain.sysroot).toBe(sysroot);
});

test('a toolchain with the pinned name and another commit is refused until it is named', async () => {
  const { box, adopting } = await scene({ commit: '2'.repeat(40) });
  expect((await box.failure([...adopting, '-y'])).code).toBe('toolchain-mismatch');
  await box.json([...adopting, '--toolchain', STAND_IN_CHANNEL]);
});

test("a nightly that the server lacks gives rustup's reason", async () => {
  const { box } = await scene({ channel: 'nightly-2030-02-02' });
  expect(await box.failure([...INSTALL, '-y'])).toMatchObject({
    code: 'rustup-failed',
    message: expect.stringContaining('no release found'),
  });
});
