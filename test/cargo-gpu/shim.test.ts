import { cpSync, existsSync, readFileSync, readdirSync, readlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { version } from '../../package.json';
import { shimMaker } from '../../src/interop/cargo-gpu/shim';
import { platformNamed } from '../../src/support/platform';
import { ROOT, sandbox } from '../support/sandbox';
import { isWindows, writeScript } from '../support/scenes';

const VERSION = `cargo-gpu 0.11.0 (rgpu-toolchain ${version})\n`;

beforeEach(({ skip }) => skip(isWindows, 'the npm package makes no .exe for cargo to find'));

test("`cargo gpu` is ours once the shim is in cargo's bin, from a package in any folder", async () => {
  const box = sandbox();
  const dist = box.path(`it's "$odd"`, 'dist');
  cpSync(join(ROOT, 'dist'), dist, { recursive: true, filter: (it) => !it.endsWith('.bin') });
  const cli = join(dist, 'cli.cjs');
  const path = box.path('cargo/bin/cargo-gpu');
  expect(await box.json(['shim'], { cli })).toEqual({ path, installed: true, replaced: null });
  expect(box.cargo(box.root, 'gpu', '--version')).toBe(VERSION);
  expect(() => box.cargo(box.root, 'gpu', 'generate')).toThrow('run `new`');
  await box.json(['shim']);
  expect(readFileSync(path, 'utf8')).not.toContain('odd');
  await box.json(['shim', '--remove']);
  expect(readdirSync(box.path('cargo/bin'))).toEqual([]);
  expect((await box.json(['shim', '--remove'])).installed).toBe(false);
});

test('a real cargo-gpu goes only with --force, and comes back with --remove', async () => {
  const box = sandbox();
  const path = writeScript(box.path('cargo/bin/cargo-gpu'), 'echo real');
  const answer = () => box.cargo(box.root, 'gpu', '--version');
  expect(await box.failure(['shim', '--yes'])).toMatchObject({
    code: 'not-ours',
    hint: expect.stringContaining('--force'),
  });
  expect((await box.failure(['shim', '--remove'])).code).toBe('not-ours');
  expect(answer()).toBe('real\n');
  const { replaced } = await box.json(['shim', '--force']);
  expect(answer()).toBe(VERSION);

  // A newer cargo-gpu overwrites the shim, as it would after `cargo install --force`.
  writeScript(path, 'echo newer');
  expect((await box.failure(['shim', '--force'])).hint).toContain(replaced);
  writeScript(path, 'echo real');
  await box.json(['shim', '--force']);
  await box.json(['shim', '--remove']);
  expect([answer(), existsSync(replaced)]).toEqual(['real\n', false]);
});

test('it warns when cargo would not start the shim, and the advice works', async () => {
  const box = sandbox();
  const warning = async (PATH: string) =>
    (await box.run(['shim', 'mine'], { env: { PATH } })).stderr;
  const mine = box.path('mine');
  expect(await warning('')).toContain(`add ${mine} to PATH`);
  expect(await warning(mine)).toBe('');
  writeScript(box.path('cargo/bin/cargo-gpu'), 'echo real');
  const [, advice] = /`rgpu-toolchain (.*)`/.exec(await warning(mine))!;
  expect(await warning([mine, box.path('cargo/bin')].join(delimiter))).toBe('');
  await box.json(advice.split(' '));
  expect(box.cargo(box.root, 'gpu', '--version')).toBe(VERSION);
  expect((await box.failure(['shim', 'cargo/config.toml'])).code).toBe('usage');
});

test('the executable is linked, on Windows copied, and there the npm package says that it cannot', async () => {
  const box = sandbox();
  const [linux, windows] = ['linux', 'win32'].map(platformNamed);
  const path = writeScript(box.path('rgpu-toolchain'), 'echo us');
  await shimMaker({ kind: 'executable', path }, linux)(box.path('link'));
  await shimMaker({ kind: 'executable', path }, windows)(box.path('copy'));
  expect(readlinkSync(box.path('link'))).toBe(path);
  expect(() => readlinkSync(box.path('copy'))).toThrow('EINVAL');
  expect(readFileSync(box.path('copy'), 'utf8')).toContain('echo us');
  expect(() => shimMaker({ kind: 'script', path }, windows)).toThrow('only .exe');
});
