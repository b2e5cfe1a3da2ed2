// These tests use real mounts and real users, so most of them need root on Linux.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { requireThat } from '../support/programs';
import { machineRust } from '../support/rust';
import { ROOT, sandbox, snapshot } from '../support/sandbox';
import { RELEASE_FLAGS, adopt, markOf } from '../support/scenes';
import { shaderBox } from '../support/shader-box';

const isRoot = process.getuid?.() === 0;
const NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];

function mount(context, folder: string, ...args: string[]) {
  mkdirSync(folder, { recursive: true });
  requireThat(
    context,
    isRoot && spawnSync('mount', [...args, folder]).status === 0,
    'needs the right to mount',
  );
  onTestFinished(() => void execFileSync('umount', ['--lazy', folder]));
}

const mountReadOnly = (context, folder: string) =>
  mount(context, folder, '--bind', '-o', 'ro', folder);

test('a full disk is named, loses no backend, and needs no clean-up', async (context) => {
  const box = sandbox().publish({ version: '0.99.1' });
  mount(context, box.home, '-t', 'tmpfs', '-o', 'size=40m', 'tmpfs');
  await adopt(box, '0.99.2');
  await box.json(['pack', '--rust-gpu', '0.99.2', '--out', 'registry']);
  await box.json(['uninstall', '--all']);
  const kept = await adopt(box);
  const ways = [
    ['--rust-gpu', '0.99.1'],
    ['--rust-gpu', '0.99.2', '--registry', 'registry'],
    [...RELEASE_FLAGS, '--from-file', box.standInDylib('new')],
  ];
  const filler = join(box.home, 'filler');
  for (const room of [0, 200_000]) {
    expect(() => writeFileSync(filler, Buffer.alloc(41 << 20))).toThrow(/ENOSPC/);
    execFileSync('truncate', ['-s', `-${room}`, filler]);
    for (const way of ways) {
      const { code, stderr } = await box.failure(['install', ...way]);
      expect(code, `${way} ${room}`).toBe('disk-full');
      expect(stderr).not.toContain('the fast build failed');
    }
    expect(await box.json(['install', ...RELEASE_FLAGS])).toEqual(kept);
  }
  rmSync(filler);
  for (const way of ways) await box.json(['install', ...way]);
  expect((await box.json(['verify'])).entries).toHaveLength(3);
});

test('a disk with no room at all can still be pruned', async (context) => {
  const box = sandbox();
  mount(context, box.home, '-t', 'tmpfs', '-o', 'size=8m', 'tmpfs');
  await adopt(box);
  expect(() => writeFileSync(join(box.home, 'filler'), Buffer.alloc(9 << 20))).toThrow(/ENOSPC/);
  await box.json(['prune', '--max-size', '0']);
  expect(box.entries()).toEqual([]);
});

test('the cache, the temp folder and the sysroot may be on three file systems', async (context) => {
  const box = sandbox().publish();
  for (const folder of [box.home, box.path('temp')]) mount(context, folder, '-t', 'tmpfs', 'tmpfs');
  const { backend } = await box.json(['install', ...RELEASE_FLAGS], {
    env: { TMPDIR: box.path('temp') },
  });
  expect(markOf(backend.sysrootPath)).toBe('0.99.0');
});

test('a read-only cache serves what it has, and says why it can take no more', async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  await box.json(['install', crate, '--target', 'vulkan1.2']);
  // Some ways of restoring a cache leave out its empty folders.
  for (const name of ['locks', 'leases']) rmSync(join(box.home, name), { recursive: true });
  mountReadOnly(context, box.home);
  for (const command of ['install', 'which', 'build', 'env']) await box.json([command, crate]);
  for (const command of ['list', 'verify']) await box.json([command]);
  await box.json(['build', crate, '--debug']);
  expect(calls('rustc').map(({ args }) => args.includes('-Zbuild-std=core'))).toEqual([
    false,
    true,
  ]);
  expect(await box.failure(['install', '--rust-gpu', '0.99.1'])).toMatchObject({
    code: 'not-writable',
    hint: expect.stringContaining('RGPU_HOME'),
  });
});

test('a read-only sysroot is left alone, and the backend works by path', async (context) => {
  const box = sandbox();
  mountReadOnly(context, box.toolchain);
  const { stdout, stderr } = await box.run([
    'install',
    ...RELEASE_FLAGS,
    '--from-file',
    box.standInDylib(),
    '--json',
  ]);
  expect(JSON.parse(stdout).backend).toMatchObject({ sysrootPath: null, origin: 'file' });
  expect(stderr).toContain('warning: left the sysroot alone');
});

test('a cache restored under another path with new file times needs no rebuild or write', async (context) => {
  const { box, crate, backend, calls } = await shaderBox(context);
  await box.json(['install', crate, '--target', 'vulkan1.2']);
  const moved = (box.env.RGPU_HOME = box.path('restored here'));
  cpSync(box.home, moved, { recursive: true });
  rmSync(box.home, { recursive: true });
  for (const name of readdirSync(moved, { recursive: true }))
    utimesSync(join(moved, name), 4e9, 4e9);
  const before = snapshot(moved);
  expect((await box.json(['install', crate])).backend).toEqual({
    ...backend,
    path: backend.path.replace(box.home, moved),
  });
  expect(snapshot(moved)).toEqual(before);
  await box.json(['build', crate]);
  expect(calls('build')).toHaveLength(1);
});

test("another user can use root's cache, and install into one of their own", async (context) => {
  requireThat(
    context,
    isRoot && process.platform === 'linux',
    'needs root, to become another user',
  );
  const box = sandbox();
  // The other user cannot follow symlinks into root's home, so rustc's LLVM library is copied.
  for (const name of readdirSync(box.path('toolchain/lib')).filter((it) =>
    it.startsWith('libLLVM'),
  )) {
    rmSync(box.path('toolchain/lib', name));
    execFileSync('sh', [
      '-c',
      'ln -L "$0" "$1" || cp -L "$0" "$1"',
      join(machineRust.sysroot, 'lib', name),
      box.path('toolchain/lib', name),
    ]);
  }
  cpSync(join(ROOT, 'dist'), box.path('dist'), { recursive: true });
  requireThat(
    context,
    spawnSync(NOBODY[0], [...NOBODY.slice(1), process.execPath, '-e', '0'], { cwd: '/' }).status ===
      0,
    'needs a Node that any user can run',
  );
  chmodSync(box.root, 0o777);
  const asNobody = { under: NOBODY, cli: box.path('dist', 'cli.cjs') };
  const roots = await adopt(box);
  expect(await box.json(['install', ...RELEASE_FLAGS], asNobody)).toEqual(roots);
  expect((await box.run(['exec', ...RELEASE_FLAGS, '--', 'true'], asNobody)).status).toBe(0);

  const other = ['install', '--rust-gpu', '0.99.1', '--from-file', box.standInDylib('own')];
  expect((await box.failure(other, asNobody)).code).toBe('not-writable');
  const { backend } = await box.json(other, { ...asNobody, env: { RGPU_HOME: box.path('own') } });
  expect([markOf(backend.path), backend.sysrootPath]).toEqual(['own', null]);
  expect(readFileSync(roots.backend.sysrootPath, 'latin1')).toContain('mark:0.99.0;');
});
