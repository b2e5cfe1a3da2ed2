// The files that a build writes, and those that it refuses to write. test/real/outputs.test.ts checks
// the same with the real backends.
import {
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { snapshot } from '../support/sandbox';
import { adopt } from '../support/scenes';
import { shaderBox } from '../support/shader-box';

const WGSL = ['--target', 'naga-wgsl'];
const readJson = (path: string) => JSON.parse(readFileSync(path, 'utf8'));

/** The mock cargo writes WGSL in place of the module, as 0.11 does, or beside it for a `version` of 0.10. */
async function scene(context, version?: string) {
  const { box, calls } = await shaderBox(context);
  if (version) {
    await adopt(box.publish({ version }), version);
    box.shaderCrate('old', `"=${version}"`);
  }
  const crate = version ? 'old' : 'shader';
  const declare = (...entries: string[]) =>
    box.write({ 'src/lib.rs': entries.map((it) => `// entry ${it}\n`).join('') }, crate);
  const args = (...flags: string[]) => ['build', crate, '-o', 'out', ...flags];
  /** Builds into an empty folder, and returns the manifest's rows as `file entry-point wgsl-name`. */
  const rows = async (...flags: string[]) => {
    rmSync(box.path('out'), { recursive: true, force: true });
    await box.json(args(...flags));
    return readJson(box.path('out/manifest.json')).map((row) =>
      Object.values(row).join(' ').replace('../out/', ''),
    );
  };
  declare('main_fs', 'sky::main_vs vertex');
  const files = () => readdirSync(box.path('out')).filter((name) => name !== '.rgpu-outputs');
  return { box, calls, declare, args, rows, files };
}

describe('entry points that want the same file', () => {
  test('are all written, and named by stage whatever else the crate holds', async (context) => {
    const { box, declare, rows } = await scene(context);
    const mains = ['main.fragment.spv main main', 'main.vertex.spv main main'];
    const modelIn = (file: string) => readFileSync(box.path('out', file)).readUInt32LE(24);
    declare('main vertex', 'main');
    expect(await rows('--multimodule')).toEqual(mains);
    declare('other', 'main', 'main vertex');
    expect(await rows('--multimodule')).toEqual([...mains, 'other.spv other other']);
    expect([modelIn('main.vertex.spv'), modelIn('main.fragment.spv')]).toEqual([0, 4]);
  });

  test("do not bring back those of an earlier build from cargo's folder", async (context) => {
    const { declare, rows } = await scene(context);
    const stages = async () => (await rows('--multimodule')).map((row) => row.split('.')[1]);
    declare('main vertex', 'main compute', 'main');
    expect(await stages()).toEqual(['compute', 'fragment', 'vertex']);
    declare('main vertex', 'x.y', 'main');
    expect(await stages()).toEqual(['fragment', 'vertex', 'y']);
    declare('main vertex', 'main');
    expect(await stages()).toEqual(['fragment', 'vertex']);
    declare('main');
    expect(await rows('--multimodule')).toEqual(['main.spv main main']);
  });

  test('keep their files when their names differ and their order changes', async (context) => {
    const { declare, rows } = await scene(context);
    const expected = ['a-b.fragment.2.spv a::b ab', 'a-b.fragment.spv a-b a-b'];
    declare('a::b', 'a-b');
    expect(await rows('--multimodule')).toEqual(expected);
    declare('a-b', 'a::b');
    expect(await rows('--multimodule')).toEqual(expected);
  });

  test('are refused where the disk ignores the case in which their names differ', async (context) => {
    const { box, declare, args } = await scene(context);
    const folder = box.write(
      { 'sky.spv': '' },
      'shader/target/rgpu/spirv-unknown-naga-wgsl/shader.spvs',
    );
    // A link does what a disk that ignores case does by itself.
    if (!existsSync(join(folder, 'Sky.spv'))) symlinkSync('sky.spv', join(folder, 'Sky.spv'));
    declare('Sky', 'sky');
    expect((await box.failure(args(...WGSL, '--multimodule'))).hint).toContain('more than case');
    declare('Sea', 'sky');
    await box.json(args(...WGSL, '--multimodule'));
  });

  test('are refused when even the stage is the same, until one is renamed', async (context) => {
    const { box, declare, args, files } = await scene(context);
    declare('main', 'other', 'main');
    for (const flags of [[], ['--multimodule']]) {
      expect(await box.failure(args(...flags))).toMatchObject({
        diagnosis: 'duplicate-entry-point',
        message: expect.stringMatching(/`main`: `shader::function1` and `shader::function3`$/),
      });
    }
    expect(existsSync(box.path('out'))).toBe(false);
    declare('main', 'other', 'third');
    await box.json(args('--multimodule'));
    expect(files()).toEqual(['main.spv', 'manifest.json', 'other.spv', 'third.spv']);
  });
});

describe.for([
  { layout: 'in place of SPIR-V', version: undefined, kinds: ['wgsl'] },
  { layout: 'beside SPIR-V', version: '0.10.0', kinds: ['spv', 'wgsl'] },
])('WGSL $layout', ({ version, kinds }) => {
  const named = (...stems: string[]) =>
    [...stems.flatMap((stem) => kinds.map((kind) => `${stem}.${kind}`)), 'manifest.json'].sort();

  test('gives the manifest the names that it declares', async (context) => {
    const { declare, rows, files } = await scene(context, version);
    declare('main vertex', 'blur3x3', 'filter', 'main', 'sky::fs');
    expect(await rows(...WGSL)).toEqual(
      ['blur3x3 blur3x3_', 'filter filter_', 'main main', 'main main_1', 'sky::fs sky_fs'].map(
        (names) => `shader.${kinds[0]} ${names}`,
      ),
    );
    expect(files()).toEqual(named('shader'));
  });

  test('gives the table those names too', async (context) => {
    const { box, declare, args } = await scene(context, version);
    declare('filter');
    expect((await box.run(args(...WGSL))).stdout).toMatch(/^filter_ +fragment/m);
    expect((await box.run(args())).stdout).toMatch(/^filter +fragment/m);
  });

  test('goes into one .wgsl file per entry point', async (context) => {
    const { box, declare, rows, files } = await scene(context, version);
    declare('main vertex', 'blur3x3', 'main');
    expect(await rows(...WGSL, '--multimodule')).toEqual([
      `blur3x3.${kinds[0]} blur3x3 blur3x3_`,
      `main.fragment.${kinds[0]} main main`,
      `main.vertex.${kinds[0]} main main`,
    ]);
    expect(files()).toEqual(named('blur3x3', 'main.fragment', 'main.vertex'));
    expect(readFileSync(box.path('out/main.vertex.wgsl'), 'utf8')).toContain('@vertex');
  });
});

describe('--format bevy', () => {
  const BEVY = ['--format', 'bevy'];

  test("writes bevy-rust-gpu's file, single or multi", async (context) => {
    const { box, args } = await scene(context);
    const bytes = (file: string) => [...readFileSync(box.path('out', file))];
    const packed = async (...flags: string[]) => {
      await box.json(args(...flags));
      return readJson((await box.json(args(...BEVY, ...flags))).files[0]);
    };
    const entry_points = ['main_fs', 'sky::main_vs'];
    expect(await packed()).toEqual({ entry_points, modules: { Single: bytes('shader.spv') } });
    expect(await packed('--multimodule')).toEqual({
      entry_points,
      modules: {
        Multi: { main_fs: bytes('main_fs.spv'), 'sky::main_vs': bytes('sky-main_vs.spv') },
      },
    });
  });

  test('refuses a release that writes only WGSL, before installing it', async (context) => {
    const { box, args, calls } = await scene(context);
    const env = { RGPU_HOME: box.path('empty') };
    const error = await box.failure(args(...BEVY, ...WGSL, '--no-build'), { env });
    expect(error).toMatchObject({ status: 2, hint: expect.stringContaining('vulkan1.2') });
    expect(calls('rustc')).toEqual([]);
    await box.json(args(...BEVY, '--target', 'vulkan1.2'));
    await box.json(args('--format', 'spirv', ...WGSL));
  });

  test('takes the SPIR-V beside WGSL, and refuses a backend that unexpectedly writes only WGSL', async (context) => {
    const { box, args, declare, files } = await scene(context, '0.10.0');
    await box.json(args(...BEVY, ...WGSL));
    expect(files()).toEqual(['shader.rust-gpu.json', 'shader.wgsl']);
    const before = snapshot(box.path('out'));
    declare('ONLY_WGSL');
    expect((await box.failure(args(...BEVY, ...WGSL))).message).toContain('only WGSL');
    expect(snapshot(box.path('out'))).toEqual(before);
  });

  test('refuses to keep one of two modules of the same name', async (context) => {
    const { box, args, declare } = await scene(context);
    declare('main vertex', 'main');
    expect((await box.failure(args(...BEVY, '--multimodule'))).hint).toContain('--multimodule');
    expect(existsSync(box.path('out'))).toBe(false);
    await box.json(args(...BEVY));
  });
});

describe('the old outputs are kept', () => {
  test('when the manifest would replace something else, even with no backend installed', async (context) => {
    const { box, args } = await scene(context);
    await box.json(args());
    box.write({ 'out/app.json': '{ "name": "game" }', 'out/sub/a': '' });
    const before = snapshot(box.path('out'));
    const env = { RGPU_HOME: box.path('empty') };
    const modules = ['shader.spv', './x/../Shader.SPV', 'shader.wgsl', 'new.spv/index.json'];
    for (const name of [...modules, '.', 'sub', 'app.json', '../shader/Cargo.toml']) {
      const { code, hint } = await box.failure(args('-m', name, '--no-build'), { env });
      expect([name, code, hint]).toEqual([name, 'usage', expect.stringContaining('shaders.json')]);
    }
    expect(snapshot(box.path('out'))).toEqual(before);
    await box.json(args('-m', 'shaders.json'));
    renameSync(box.path('out/app.json'), box.path('app.json'));
    await box.json(args('-m', 'app.json'));
  });

  test('when there is no entry point', async (context) => {
    const { box, args, declare } = await scene(context);
    await box.json(args('--multimodule'));
    const before = snapshot(box.path('out'));
    declare();
    for (const flags of [[], ['--format', 'bevy']]) {
      const { message } = await box.failure(args('--multimodule', ...flags));
      expect(message).toBe('shader has no entry points');
    }
    expect(snapshot(box.path('out'))).toEqual(before);
    declare('back');
    await box.json(args('--multimodule'));
  });

  test('when a module is damaged, or a folder has its name', async (context) => {
    const { box, args, declare } = await scene(context);
    await box.json(args('--multimodule'));
    mkdirSync(box.path('out/taken.spv'));
    const before = snapshot(box.path('out'));
    declare('main_fs', 'CUT_SHORT');
    expect((await box.failure(args('--multimodule'))).message).toContain('is damaged');
    declare('main_fs', 'taken');
    expect((await box.failure(args('--multimodule'))).message).toContain('is a folder');
    expect(snapshot(box.path('out'))).toEqual(before);
    await box.json(args('--multimodule', '-o', 'elsewhere'));
  });
});

test("cargo's cache of rustc's answers is dropped when it holds a failure, and only then", async (context) => {
  const { box, crate } = await shaderBox(context);
  const answers = 'target/rgpu/.rustc_info.json';
  for (const success of [true, false]) {
    const outputs = { 1: { success, stderr: "error: couldn't load codegen backend" } };
    box.write({ [answers]: JSON.stringify({ outputs }) }, 'shader');
    await box.json(['check', crate]);
    expect(existsSync(join(crate, answers))).toBe(success);
  }
});
