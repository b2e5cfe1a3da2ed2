import { existsSync, readFileSync, readdirSync, renameSync, rmSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { machineRust, programOf } from '../support/rust';
import { sandbox, snapshot } from '../support/sandbox';
import { RELEASE_FLAGS, adopt, isWindows, listInRustup, writeScript } from '../support/scenes';
import { STAND_IN_CHANNEL } from '../support/stand-in';

const THEIRS = [
  'backends/vulkan/src/lib.rs',
  'backends/1.2.3-deadbeef/notes/todo.txt',
  'build/release/game',
  'build/1.2.3-deadbeef/game',
  'cores/cortex/boot.s',
  'leases/flat.pdf',
  'locks/door/code.txt',
  'logs/server.log',
  'notes/ideas.json',
  'tmp/.tmp-upload',
  '.tmp-draft/chapter.md',
  'layout.json',
];

test.for([false, true])(
  "upkeep spares somebody's files in the cache's folder (after an install: %s)",
  async (installs) => {
    const box = sandbox().publish();
    box.write(Object.fromEntries(THEIRS.map((name) => [name, `{"mine":"${name}"}`])), 'cache');
    for (const name of readdirSync(box.home, { recursive: true }))
      utimesSync(join(box.home, name), 1e9, 1e9);
    if (installs) await box.json(['install', ...RELEASE_FLAGS]);
    const { removed } = await box.json(['prune']);
    expect(removed.map(({ reason }) => reason)).toEqual(installs ? ['build folder'] : []);
    expect((await box.json(['verify', '--repair'])).entries).toHaveLength(installs ? 1 : 0);
    expect((await box.json(['uninstall', '--all'])).removed).toHaveLength(installs ? 1 : 0);
    for (const name of THEIRS)
      expect(readFileSync(join(box.home, name), 'utf8')).toBe(`{"mine":"${name}"}`);
    // With this tag, backup programs would skip the user's files too.
    expect(existsSync(join(box.home, 'CACHEDIR.TAG'))).toBe(false);
  },
);

test('verify blames a rustc that does not start, and keeps the entry', async ({ skip }) => {
  skip(isWindows, 'the broken rustc is a shell script');
  const box = sandbox();
  const folder = dirname((await adopt(box)).backend.path);
  const [before, rustc] = [snapshot(folder), programOf(box.toolchain, 'rustc')];
  renameSync(rustc, `${rustc}.sound`);
  writeScript(rustc, 'echo "libLLVM.so: cannot open shared object file" >&2; exit 127');
  for (const args of [['verify'], ['verify', '--repair']]) {
    expect(await box.failure(args)).toMatchObject({
      code: 'toolchain-invalid',
      message: expect.stringMatching(/rustc does not run\n.*libLLVM/),
    });
  }
  expect(snapshot(folder)).toEqual(before);
  renameSync(`${rustc}.sound`, rustc);
  expect((await box.json(['verify'])).entries).toMatchObject([{ wasLoaded: true, problems: [] }]);
});

test.for([
  [STAND_IN_CHANNEL, []],
  ['stable', ['its toolchain is gone']],
])(
  'prune keeps a restored entry only if rustup can fetch its compiler again: %s',
  async ([channel, reasons]) => {
    const box = sandbox();
    const dylib = box.standInDylib();
    const sysroot = listInRustup(box, channel);
    await box.json(['install', ...RELEASE_FLAGS, '--from-file', dylib, '--toolchain', channel]);
    rmSync(sysroot, { recursive: true });
    const { removed } = await box.json(['prune'], { env: { PATH: '' } });
    expect(removed.map(({ reason }) => reason)).toEqual(reasons);
  },
);

test("prune keeps an entry that a folder's toolchain built, if that was the pinned nightly", async () => {
  const box = sandbox().publish({ commit: machineRust.commit });
  await box.json(['install', ...RELEASE_FLAGS]);
  rmSync(box.toolchain, { recursive: true });
  await box.json(['prune'], { env: { PATH: '' } });
  expect(box.entries()).toHaveLength(1);
});
