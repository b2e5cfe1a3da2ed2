// What a build does with the files that are already in its output folder.
import {
  cpSync,
  lstatSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { type TestContext, describe, expect, test } from 'vitest';
import { snapshot } from '../support/sandbox';
import { FAULTS } from '../support/scenes';
import { shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';

const RECORD = '.rgpu-outputs';
const WGSL = ['--target', 'naga-wgsl'];

/** A workspace in `game` with the shaders `sky` and `sea`, which build into its folder `assets`. */
async function scene(context: TestContext) {
  const { box } = await shaderBox(context);
  let root = 'game';
  const path = (...parts: string[]) => box.path(root, 'assets', ...parts);
  const declare = (crate: string, ...names: string[]) =>
    box.write({ 'src/lib.rs': names.map((it) => `// entry ${it}\n`).join('') }, `${root}/${crate}`);
  box.write({ 'game/Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["sky", "sea"]' });
  for (const name of ['sky', 'sea']) {
    box.write(emptyCrate(name, '0.1.0', '[dependencies]\nspirv-std = "=0.99.0"'), `game/${name}`);
    declare(name, 'main_cs');
  }
  const args = (crate: string, ...flags: string[]) => [
    'build',
    `${root}/${crate}`,
    '-o',
    path(),
    ...flags,
  ];
  const read = (name: string) => readFileSync(path(name), 'utf8');
  return {
    box,
    path,
    declare,
    args,
    read,
    write: (files: Record<string, string>) => box.write(files, `${root}/assets`),
    /** Requires success, and returns the warnings. */
    async build(crate: string, ...flags: string[]) {
      const { status, stderr } = await box.run(args(crate, ...flags));
      expect(status, stderr).toBe(0);
      return stderr.match(/^warning: .*/gm) ?? [];
    },
    /** Copies or moves the project, and goes on in the new folder. */
    relocate(how: 'copy' | 'move') {
      if (how === 'copy') cpSync(box.path(root), box.path('new/home'), { recursive: true });
      else renameSync(box.path(root), box.path('moved'));
      root = how === 'copy' ? 'new/home' : 'moved';
    },
    files: () => readdirSync(path()).filter((name) => name !== RECORD),
    rows: () =>
      JSON.parse(read('manifest.json')).map(
        (row) => `${row.source_path.replace('../assets/', '')} ${row.entry_point}`,
      ),
  };
}

describe('in a fresh copy of the project', () => {
  test.for(['with', 'without'])(
    "%s the record, another crate's entry point of the same name stays in the manifest",
    async (withRecord, context) => {
      const { build, relocate, path, rows } = await scene(context);
      for (const crate of ['sky', 'sea']) await build(crate);
      relocate('copy');
      if (withRecord === 'without') rmSync(path(RECORD));
      expect(await build('sky')).toEqual([]);
      expect(rows()).toEqual(['sea.spv main_cs', 'sky.spv main_cs']);
    },
  );

  test("a build changes no file, and another crate's module is still protected", async (context) => {
    const { box, args, build, declare, relocate, path } = await scene(context);
    await build('sky', '--multimodule');
    relocate('copy');
    const before = snapshot(path());
    await build('sky', '--multimodule');
    expect((await box.failure(args('sea', '--multimodule'))).code).toBe('output-clash');
    expect(snapshot(path())).toEqual(before);
    declare('sea', 'waves');
    await build('sea', '--multimodule');
  });
});

describe('a renamed entry point', () => {
  test('loses its module and its row after the project has moved', async (context) => {
    const { build, declare, relocate, files, rows } = await scene(context);
    declare('sky', 'dawn');
    for (const crate of ['sky', 'sea']) await build(crate, '--multimodule');
    relocate('move');
    declare('sky', 'dusk');
    expect(await build('sky', '--multimodule')).toEqual([]);
    expect(files()).toEqual(['dusk.spv', 'main_cs.spv', 'manifest.json']);
    expect(rows()).toEqual(['dusk.spv dusk', 'main_cs.spv main_cs']);
  });

  test("without the record, loses its row only if that can be no other crate's", async (context) => {
    const { box, build, declare, path, files, rows } = await scene(context);
    await build('sea', '--multimodule');
    rmSync(path(RECORD));
    declare('sky', 'dawn');
    await build('sky', '--multimodule');
    expect(rows()).toEqual(['dawn.spv dawn', 'main_cs.spv main_cs']);

    rmSync(box.path('game/sea'), { recursive: true });
    box.write({ 'game/Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["sky"]' });
    await build('sky', '--multimodule');
    expect(rows()).toEqual(['dawn.spv dawn']);
    expect(files()).toContain('main_cs.spv');
  });

  test('leaves nothing behind, at whichever file its build is killed', async (context) => {
    const { box, args, build, declare, files, rows } = await scene(context);
    await build('sky', '--multimodule');
    for (const stop of [RECORD, 'dawn.spv', 'manifest.json']) {
      declare('sky', 'dawn');
      const env = { FAULT_STOP_AT: stop };
      const { child, done } = box.start(args('sky', '--multimodule'), { env, node: FAULTS });
      child.stderr.on('data', (text) => text.includes('suspended') && child.kill('SIGKILL'));
      expect((await done).signal, stop).toBe('SIGKILL');
      declare('sky', 'dusk');
      expect(await build('sky', '--multimodule'), stop).toEqual([]);
      expect([files(), rows()], stop).toEqual([['dusk.spv', 'manifest.json'], ['dusk.spv dusk']]);
    }
  });
});

describe("a file that has a module's name", () => {
  test('is set aside with a warning, and never over an earlier copy', async (context) => {
    const { build, write, read, path, files } = await scene(context);
    write({ 'sky.wgsl': 'first' });
    expect(await build('sky', ...WGSL)).toEqual([expect.stringContaining('sky.wgsl.bak')]);
    expect(await build('sky', ...WGSL)).toEqual([]);
    rmSync(path('manifest.json'));
    write({ 'sky.wgsl': 'second' });
    expect(await build('sky', ...WGSL)).toEqual([expect.stringContaining('sky.wgsl.2.bak')]);
    expect(files()).toEqual(['manifest.json', 'sky.wgsl', 'sky.wgsl.2.bak', 'sky.wgsl.bak']);
    expect([read('sky.wgsl.bak'), read('sky.wgsl.2.bak')]).toEqual(['first', 'second']);
    expect(read('sky.wgsl')).toContain('fn main_cs');
  });

  test('is simply replaced if the manifest lists it, as after cargo-gpu', async (context) => {
    const { build, write, files, rows } = await scene(context);
    const row = { source_path: '../assets/sky.spv', entry_point: 'old', wgsl_entry_point: 'old' };
    write({ 'sky.spv': 'an older module', 'manifest.json': JSON.stringify([row]) });
    expect(await build('sky')).toEqual([]);
    expect([files(), rows()]).toEqual([['manifest.json', 'sky.spv'], ['sky.spv main_cs']]);
  });

  test('is still ours after git has changed its line endings', async (context) => {
    const { build, declare, write, read, files } = await scene(context);
    await build('sky', ...WGSL, '--multimodule');
    write({ 'main_cs.wgsl': read('main_cs.wgsl').replaceAll('\n', '\r\n') });
    declare('sky', 'dusk');
    await build('sky', ...WGSL, '--multimodule');
    expect(files()).toEqual(['dusk.wgsl', 'manifest.json']);
  });
});

describe('an output that is a symlink', () => {
  test('stays one, and the file behind it is written', async (context) => {
    const { box, build, declare, write, path } = await scene(context);
    const names = ['sky.spv', 'manifest.json', 'sky.rs'];
    write({ '../real/manifest.json': '[]' });
    write({ other: '' });
    for (const name of names) symlinkSync(`../real/${name}`, path(name));
    for (const entry of ['dawn', 'dusk']) {
      declare('sky', entry);
      expect(await build('sky', '--bindings', path('sky.rs'))).toEqual([]);
      for (const name of names) {
        expect(lstatSync(path(name)).isSymbolicLink(), name).toBe(true);
        expect(readFileSync(box.path('game/real', name), 'utf8'), name).toContain(entry);
      }
    }
  });

  test.for(['sky.spv', 'manifest.json'])(
    'is refused if it leads to %s, until it is deleted',
    async (target, context) => {
      const { box, args, build, write, path, files } = await scene(context);
      write({ 'manifest.json': '[]' });
      symlinkSync(target, path('sky.spv'));
      expect((await box.failure(args('sky'))).hint).toBe('delete that link');
      expect(files()).toEqual(['manifest.json', 'sky.spv']);
      rmSync(path('sky.spv'));
      await build('sky');
    },
  );
});

describe('the record', () => {
  /** Later releases must still read this. The hash is that of a file that holds `x`. */
  const recordOf = (...names: string[]) =>
    JSON.stringify({
      format: 1,
      builds: [
        {
          package: 'sky',
          crate: '../sky',
          variant: 'spirv-unknown-vulkan1.2 manifest.json',
          files: Object.fromEntries(names.map((name) => [name, '87531936208ad9c9'])),
        },
      ],
    });

  test('of format 1 lets a build remove its old modules, and no other kind of file', async (context) => {
    const { build, write, read, files } = await scene(context);
    const contents = { 'old.spv': 'x', 'notes.txt': 'x', '../outside.spv': 'x' };
    write({ ...contents, [RECORD]: recordOf(...Object.keys(contents)) });
    await build('sky');
    expect(files()).toEqual(['manifest.json', 'notes.txt', 'sky.spv']);
    expect(read('../outside.spv')).toBe('x');
  });

  test('is written anew after a merge conflict, and refused if a later release wrote it', async (context) => {
    const { box, args, build, write, read, path } = await scene(context);
    await build('sky');
    const sound = read(RECORD);
    write({ [RECORD]: `<<<<<<< HEAD\n${sound}` });
    expect(await build('sky')).toEqual([]);
    expect(read(RECORD)).toBe(sound);

    write({ [RECORD]: '{ "format": 2 }' });
    expect(await box.failure(args('sky'))).toMatchObject({
      code: 'cache-too-new',
      hint: expect.stringContaining('delete that file'),
    });
    rmSync(path(RECORD));
    await build('sky');
  });
});
