// Tests src/cli/warm/start.ts, which answers `which` and `install` without loading the rest of the
// program when there is nothing to do.
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, type Env, type Sandbox, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, adopt } from '../support/scenes';

const HANDED_OVER = 77;

/** Returns a function that says whether start.js answers `install` alone, with the given flags. */
function warmPathOf(box: Sandbox) {
  cpSync(dirname(CLI), box.path('dist'), { recursive: true });
  writeFileSync(box.path('dist/commands.js'), `process.exit(${HANDED_OVER})`);
  return async (flags: string[] = [], env: Env = {}) => {
    const cli = box.path('dist/cli.cjs');
    const { status } = await box.run(['install', ...RELEASE_FLAGS, ...flags], { cli, env });
    expect([0, HANDED_OVER]).toContain(status);
    return status === 0;
  };
}

test('install is warm only while the sysroot has its copy, unless that is not wanted', async () => {
  const box = sandbox().publish();
  const isWarm = warmPathOf(box);
  expect(await isWarm()).toBe(false);
  const { backend } = await adopt(box);
  expect(await isWarm()).toBe(true);
  rmSync(backend.sysrootPath);
  expect([await isWarm(), await isWarm(['--no-sysroot'])]).toEqual([false, true]);
});

test('a plain build, asked for by flag or by variable, is warm only once there is one', async () => {
  const box = sandbox().publish();
  const isWarm = warmPathOf(box);
  const env = { RGPU_PLAIN_BUILD: '1' };
  const byFlagAndVariable = async () => [await isWarm(['--plain-build']), await isWarm([], env)];
  await adopt(box);
  expect(await byFlagAndVariable()).toEqual([false, false]);
  expect(await isWarm(['--no-build'], env)).toBe(true);

  const { backend } = await box.json(['install', ...RELEASE_FLAGS], { env });
  expect(backend.origin).toBe('built');
  expect(await byFlagAndVariable()).toEqual([true, true]);
});

test('its bundle has neither the argument parser nor the option declarations', () => {
  const bundle = (name: string) => readFileSync(join(dirname(CLI), name), 'utf8');
  for (const text of [
    'commander.help',
    '--multimodule',
    '--trusted-key <KEY>',
    'Cargo.lock would change',
  ]) {
    expect(bundle('commands.js')).toContain(text);
    expect(bundle('start.js').includes(text), text).toBe(false);
  }
});
