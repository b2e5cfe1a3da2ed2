import { cpSync, readFileSync, readdirSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { CLI, type Sandbox, sandbox } from '../support/sandbox';
import { emptyCrate, under } from '../support/stand-in';

const PADDING = `# ${'-'.repeat(60_000)}\n`;
const SHADER = 'big/members/shader';

/** A large workspace, installed, whose kept reading has been marked so that its use shows. */
async function keptWorkspace() {
  const box = sandbox().publish().publish({ version: '0.99.1' });
  box.write({
    'big/Cargo.toml': `[workspace]\nmembers = ["members/*"]\n${PADDING}`,
    ...under(SHADER, emptyCrate('shader', '0.1.0', '[dependencies]\nspirv-std = "0.99"')),
  });
  box.cargo(box.path('big'), 'generate-lockfile');
  const dylib = box.standInDylib();
  await sleep(100);
  await box.json(['install', SHADER, '--from-file', dylib]);
  const [note] = readdirSync(join(box.home, 'notes'));
  const text = readFileSync(join(box.home, 'notes', note), 'utf8');
  box.write({ [`cache/notes/${note}`]: text.replace('"chain":[', '"chain":["kept",') });
  return box;
}

async function isKept(box: Sandbox, options = {}) {
  const { stdout } = await box.run(['which', SHADER, '--json'], options);
  return JSON.parse(stdout).chain?.[0] === 'kept';
}

const CHANGES: Record<string, (box: Sandbox) => unknown> = {
  'an edit that keeps the size and the time': (box) => {
    const lockfile = box.path('big/Cargo.lock');
    const { atime, mtime } = statSync(lockfile);
    box.write({ 'big/Cargo.lock': readFileSync(lockfile, 'utf8').replace('0.99.1', '0.99.0') });
    utimesSync(lockfile, atime, mtime);
  },
  'a new member': (box) => box.write(emptyCrate('other', '0.1.0'), 'big/members/other'),
  'a new config file': (box) => box.write({ 'big/.cargo/config.toml': 'paths = ["elsewhere"]' }),
  'a removed lockfile': (box) => rmSync(box.path('big/Cargo.lock')),
};

test.for(Object.keys(CHANGES))("a large workspace's reading is kept until %s", async (change) => {
  const box = await keptWorkspace();
  box.write({ [`${SHADER}/src/lib.rs`]: '// edited', [`${SHADER}/notes.txt`]: '' });
  expect(await isKept(box)).toBe(true);
  CHANGES[change](box);
  expect(await isKept(box)).toBe(false);
});

test('prune removes a reading once it is outdated', async () => {
  const box = await keptWorkspace();
  expect((await box.json(['prune'])).removed).toEqual([]);
  rmSync(box.path('big'), { recursive: true });
  await box.json(['prune']);
  expect(readdirSync(join(box.home, 'notes'))).toEqual([]);
});

test('a reading serves only the program and the cargo home that it was made with', async () => {
  const box = await keptWorkspace();
  cpSync(join(CLI, '..'), box.path('other-release'), { recursive: true });
  expect(await isKept(box, { cli: box.path('other-release/cli.cjs') })).toBe(false);
  expect(await isKept(box, { env: { CARGO_HOME: box.path('other-home') } })).toBe(false);
  expect(await isKept(box)).toBe(true);
});

test('a reading with credentials in it is not kept', async () => {
  const box = sandbox();
  const git = `{ git = "https://ci:sesame@example.invalid/gpu", rev = "${'a'.repeat(40)}" }`;
  box.write(emptyCrate('shader', '0.1.0', `[dependencies]\nspirv-std = ${git}\n${PADDING}`), 'big');
  await sleep(100);
  await box.json(['install', 'big', '--from-file', box.standInDylib()]);
  const stored = readdirSync(box.home, { recursive: true, withFileTypes: true })
    .filter((it) => it.name.endsWith('.json'))
    .map((it) => readFileSync(join(it.parentPath, it.name), 'utf8'));
  expect(stored.join()).toContain('example.invalid');
  expect(stored.join()).not.toContain('sesame');
});
