import {
  existsSync,
  readFileSync,
  readdirSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { sandbox, snapshot } from '../support/sandbox';
import { FAULTS, RELEASE_FLAGS, adopt, markOf } from '../support/scenes';
import { shaderBox } from '../support/shader-box';

const KINDS_OF_DAMAGE = [
  (file: string) => rmSync(file),
  (file: string) => truncateSync(file, statSync(file).size - 1),
];
const filesIn = (folder: string) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((it) => statSync(it).isFile());

function flipByte(file: string) {
  const bytes = readFileSync(file);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(file, bytes);
}

test('a backend with any file lost or truncated is not offered, and install replaces it', async () => {
  const box = sandbox();
  const { backend } = await adopt(box);
  await box.json(['pack', ...RELEASE_FLAGS, '--out', 'registry']);
  const files = filesIn(dirname(backend.path));
  expect(files).toHaveLength(2);
  for (const [file, damage] of files.flatMap((it) =>
    KINDS_OF_DAMAGE.map((damage) => [it, damage]),
  )) {
    damage(file);
    expect(await box.run(['which', ...RELEASE_FLAGS])).toMatchObject({ status: 3, stdout: '' });
    await box.json(['install', ...RELEASE_FLAGS, '--registry', 'registry']);
    expect(markOf((await box.json(['which', ...RELEASE_FLAGS])).backend.path)).toBe('0.99.0');
  }
});

test('a core with any file lost or truncated is built again', async (context) => {
  const { box, calls } = await shaderBox(context);
  const install = () => box.json(['install', ...RELEASE_FLAGS, '--target', 'vulkan1.2']);
  await install();
  await install();
  const files = filesIn(join(box.home, 'cores'));
  for (const [index, file] of files.entries()) {
    KINDS_OF_DAMAGE[index % 2](file);
    await install();
  }
  expect([files.length, calls('build').length]).toEqual([5, 1 + 5]);
});

test("a receipt that describes another entry is not taken for this one's", async () => {
  const box = sandbox();
  const [one, two] = [await adopt(box, '0.99.1'), await adopt(box, '0.99.2')].map((it) =>
    dirname(it.backend.path),
  );
  for (const file of filesIn(two)) writeFileSync(join(one, basename(file)), readFileSync(file));
  expect((await box.failure(['which', '--rust-gpu', '0.99.1'])).status).toBe(3);
});

test('verify finds one changed byte in a backend, a core or the sysroot copy, and repair fixes each', async (context) => {
  const { box, backend } = await shaderBox(context);
  await box.json(['install', ...RELEASE_FLAGS, '--from-source', '--target', 'vulkan1.2']);
  expect(await box.json(['verify'])).toEqual({
    ok: true,
    entries: [{ key: backend.key, problems: [], wasLoaded: true, repair: null }],
    libraries: [],
    checkers: [],
  });
  const core = filesIn(join(box.home, 'cores')).find((file) => file.endsWith('.rlib'));
  for (const [file, repair] of [
    [core, /removed the core/],
    [backend.sysrootPath, /replaced/],
    [backend.path, /^installed again/],
  ]) {
    flipByte(file);
    const before = snapshot(box.home);
    expect(await box.failure(['verify'])).toMatchObject({ code: 'cache-damaged', status: 1 });
    expect(snapshot(box.home)).toEqual(before);
    expect((await box.json(['verify', '--repair'])).entries[0].repair).toMatch(repair);
    expect((await box.json(['verify'])).entries).toMatchObject([{ problems: [] }]);
  }
});

test('repair removes a damaged entry that it cannot get again', async () => {
  const box = sandbox();
  flipByte((await adopt(box)).backend.path);
  expect((await box.json(['verify', '--repair'])).entries[0].repair).toBe(
    'removed; install it again',
  );
  expect(box.entries()).toEqual([]);
});

test.for(['0.99.0-', 'librustc_codegen_spirv'])(
  'a rename onto %s… that is refused for a moment is retried',
  async (name) => {
    const box = sandbox();
    const flags = ['install', ...RELEASE_FLAGS, '--from-file', box.standInDylib()];
    const { backend } = await box.json(flags, {
      node: FAULTS,
      env: { FAULT_BUSY: `${name.replace(/^lib/, '')}:3` },
    });
    expect([backend.path, backend.sysrootPath].map((it) => markOf(it))).toEqual(['file', 'file']);
  },
);

test('a rename that stays refused leaves the old install standing', async () => {
  const box = sandbox();
  const { backend } = await adopt(box);
  const flags = ['install', ...RELEASE_FLAGS, '--from-file', box.standInDylib('new')];
  await box.failure(flags, { node: FAULTS, env: { FAULT_BUSY: `${backend.key}:1000` } });
  expect(markOf((await box.json(['which', ...RELEASE_FLAGS])).backend.path)).toBe('0.99.0');
});

test('a cache with a newer layout is left untouched by every command', async () => {
  const box = sandbox();
  await adopt(box);
  box.write({ 'cache/layout.json': '{"layout":2}' });
  const before = snapshot(box.home);
  for (const args of [
    ['install', ...RELEASE_FLAGS],
    ['which', ...RELEASE_FLAGS],
    ['list'],
    ['prune'],
    ['uninstall', '--all'],
    ['verify', '--repair'],
  ]) {
    expect(await box.failure(args)).toMatchObject({
      code: 'cache-too-new',
      hint: expect.stringContaining('upgrade'),
    });
  }
  expect(snapshot(box.home)).toEqual(before);
});

test('a damaged layout file or tag is written again', async () => {
  const box = sandbox();
  box.write({ 'cache/layout.json': '{"lay' });
  await adopt(box);
  expect(readFileSync(join(box.home, 'layout.json'), 'utf8')).toBe('{"layout":1}');
  expect(existsSync(join(box.home, 'CACHEDIR.TAG'))).toBe(true);
});
