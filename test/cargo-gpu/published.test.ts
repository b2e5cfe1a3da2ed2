// With the published cargo-gpu and real rustup, on a stand-in backend.
import { execFile } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { beforeEach, expect, test } from 'vitest';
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

const SUPPLY = ['install', 'shader', '--for', 'cargo-gpu'];

function theirInstall(box: Sandbox, ...flags: string[]) {
  // The real backend has its `std` from rustc's driver, which the stand-in does not link.
  const config = '[build]\nrustflags = ["-Cprefer-dynamic=no"]';
  box.write({ '.cargo/config.toml': config }, 'user');
  const env = { ...box.env, RUSTUP_TOOLCHAIN: STAND_IN_CHANNEL };
  const args = ['install', '--shader-crate', 'shader', ...flags];
  return promisify(execFile)('cargo-gpu', args, { cwd: box.root, env });
}

test('cargo-gpu finds the backend of a git source and its components, and changes nothing', async () => {
  const box = sandbox();
  box.commit('rust.gpu@fork');
  box.shaderCrate('shader', `{ git = "${pathToFileURL(box.path('rust.gpu@fork'))}" }`);
  const server = await serveNightly(box);
  await box.json(['install', 'shader', '--yes', '--from-file', box.standInDylib()]);
  expect(await box.failure(SUPPLY)).toMatchObject({
    code: 'consent-required',
    message: expect.stringContaining('lacks clippy, rust-src, rustc-dev, llvm-tools'),
  });
  const { cargoGpuPath } = (await box.json([...SUPPLY, '--yes'])).backend;
  const [before, requests] = [snapshot(codegenFolder(box)), server.requests.length];
  await theirInstall(box);
  // It makes the folder before it looks there, which shows that the name is right.
  expect([snapshot(codegenFolder(box)), server.requests.length]).toEqual([before, requests]);

  await theirInstall(box, '--rebuild-codegen');
  expect(markOf(cargoGpuPath)).toBe('0.99.0');
  await box.json(['uninstall', '--all']);
  expect((await box.json([...SUPPLY, '--no-build'])).backend).toMatchObject({ cargoGpuPath });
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
  // Only cargo-gpu's own lock is left to wait for.
  rmSync(join(dirname(cargoGpuPath), 'target/release/.cargo-lock'));
  const { output, done } = box.start(SUPPLY);
  await eventually(() => output.stderr.includes("waiting for cargo-gpu's build"));
  open();
  await theirs;
  expect([(await done).status, markOf(cargoGpuPath)]).toEqual([0, '0.99.0']);

  await box.json(['uninstall', '--all']);
  const { backend } = await box.json(['install', 'shader', '--no-build']);
  expect(readFileSync(backend.path).equals(readFileSync(cargoGpuPath))).toBe(true);
});
