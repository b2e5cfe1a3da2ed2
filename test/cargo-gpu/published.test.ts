// These tests run the published cargo-gpu and the real rustup, on a stand-in backend.
import { execFile } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { type TestContext, beforeEach, describe, expect, test } from 'vitest';
import { codegenFolder } from '../../src/backend/cargo-gpu-cache';
import { serveNightly } from '../support/dist-server';
import { requirePrograms } from '../support/programs';
import { type Sandbox, sandbox, snapshot } from '../support/sandbox';
import { eventually, gate, isWindows, markOf } from '../support/scenes';
import { STAND_IN_CHANNEL } from '../support/stand-in';

beforeEach((context) => {
  context.skip(isWindows, "the served toolchain's programs are shell scripts");
  requirePrograms(context, 'cargo-gpu', 'rustup');
});

const EXPORT = ['install', 'shader', '--for', 'cargo-gpu'];

function theirInstall(box: Sandbox, ...flags: string[]) {
  // The real backend gets `std` from rustc's driver. The stand-in does not link that driver, so it
  // loads only with a `std` of its own.
  const config = '[build]\nrustflags = ["-Cprefer-dynamic=no"]';
  box.write({ '.cargo/config.toml': config }, 'user');
  const env = { RUSTUP_TOOLCHAIN: STAND_IN_CHANNEL, ...box.env };
  const args = ['install', '--shader-crate', 'shader', ...flags];
  return promisify(execFile)('cargo-gpu', args, { cwd: box.root, env });
}

test('cargo-gpu finds the backend of a git source and its components, and changes nothing', async () => {
  const box = sandbox();
  box.commit('rust.gpu@fork');
  box.shaderCrate('shader', `{ git = "${pathToFileURL(box.path('rust.gpu@fork'))}" }`);
  const server = await serveNightly(box);
  await box.json(['install', 'shader', '--yes', '--from-file', box.standInDylib()]);
  expect(await box.failure(EXPORT)).toMatchObject({
    code: 'consent-required',
    message: expect.stringContaining('lacks clippy, rust-src, rustc-dev, llvm-tools'),
  });
  const { cargoGpuPath } = (await box.json([...EXPORT, '--yes'])).backend;
  const [before, requests] = [snapshot(codegenFolder(box)), server.requests.length];
  await theirInstall(box);
  // cargo-gpu creates its folder if that is missing, so an unchanged cache shows that we chose its
  // name.
  expect([snapshot(codegenFolder(box)), server.requests.length]).toEqual([before, requests]);

  await theirInstall(box, '--rebuild-codegen');
  expect(markOf(cargoGpuPath)).toBe('0.99.0');
  await box.json(['uninstall', '--all']);
  expect((await box.json([...EXPORT, '--no-build'])).backend).toMatchObject({ cargoGpuPath });
  expect(existsSync(join(dirname(cargoGpuPath), 'rgpu-toolchain'))).toBe(false);
});

test("a running cargo-gpu's lock is waited for, and its backend stays and can be adopted", async (context) => {
  requirePrograms(context, 'flock');
  const box = sandbox();
  const { buildScript, reached, open } = gate(box);
  box.publish({ buildScript }).shaderCrate();
  await box.json(['resolve', 'shader']);
  await serveNightly(box);
  const ours = ['install', 'shader', '--yes', '--from-file', box.standInDylib()];
  const { cargoGpuPath } = (await box.json([...ours, '--for', 'cargo-gpu'])).backend;
  rmSync(dirname(cargoGpuPath), { recursive: true });

  const theirs = theirInstall(box);
  await reached();
  // Without cargo's lock file, only cargo-gpu's own lock can make us wait.
  rmSync(join(dirname(cargoGpuPath), 'target/release/.cargo-lock'));
  const { output, done } = box.start(EXPORT);
  await eventually(() => output.stderr.includes("waiting for cargo-gpu's build"));
  open();
  await theirs;
  expect([(await done).status, markOf(cargoGpuPath)]).toEqual([0, '0.99.0']);

  await box.json(['uninstall', '--all']);
  const { backend } = await box.json(['install', 'shader', '--no-build']);
  expect(readFileSync(backend.path).equals(readFileSync(cargoGpuPath))).toBe(true);
});

describe('when cargo-gpu and we both need rustup to install the nightly', () => {
  async function scene(context: TestContext) {
    requirePrograms(context, 'flock');
    const box = sandbox().publish();
    box.shaderCrate();
    await box.json(['resolve', 'shader']);
    const server = await serveNightly(box);
    // cargo-gpu lets rustup update itself, which fails in the sandbox.
    await box.program('rustup', ['set', 'auto-self-update', 'disable']);
    // cargo-gpu runs cargo and rustc before it installs the nightly, and so needs another
    // toolchain.
    box.env.RUSTUP_TOOLCHAIN = box.toolchain;
    const args = ['install', 'shader', '--yes', '--from-file', box.standInDylib()];
    return {
      box,
      server,
      startOurs: () => box.start(args),
      startTheirs: () => theirInstall(box, '--auto-install-rust-toolchain'),
    };
  }

  test('we wait for its rustup, and then find the nightly installed', async (context) => {
    const { box, server, startOurs, startTheirs } = await scene(context);
    // Both programs name the lock after this text, without normalising it.
    box.env.RUSTUP_HOME += '/';
    const resume = server.pause();
    const theirs = startTheirs();
    await eventually(() => server.requests.length > 0);
    const { output, done } = startOurs();
    await eventually(() => output.stderr.includes("waiting for cargo-gpu's use of rustup"));
    resume();
    await theirs;
    const { status, stderr } = await done;
    expect([status, stderr]).toEqual([0, expect.not.stringContaining('running rustup')]);
  });

  test('it waits for our rustup, and nothing is downloaded twice', async (context) => {
    const { server, startOurs, startTheirs } = await scene(context);
    const resume = server.pause();
    const ours = startOurs();
    await eventually(() => server.requests.length > 0);
    const theirs = startTheirs();
    let printed = '';
    theirs.child.stdout.on('data', (text) => (printed += text));
    await eventually(() => printed.includes('Waiting for file lock on rustup'));
    resume();
    await theirs;
    expect((await ours.done).status).toBe(0);
    expect(server.components()).toEqual([...new Set(server.components())]);
  });
});
