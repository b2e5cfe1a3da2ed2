// Checks the files that a build writes. All builds are for naga-wgsl, so that each release needs
// only one more `core`.
import { cpSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ALPHA, CURRENT, adoptedSandbox, describeEachRelease, disassemble } from '../support/real';
import { type Sandbox, snapshot } from '../support/sandbox';

const vertex = (name: string) => `#[spirv(vertex(entry_point_name = "${name}"))]
  pub fn place(at: Vec4, #[spirv(position)] out: &mut Vec4) { *out = at; }`;
const compute = (name: string) => `#[spirv(compute(threads(1), entry_point_name = "${name}"))]
  pub fn count(#[spirv(storage_buffer, descriptor_set = 0, binding = 0)] n: &mut u32) { *n += 1; }`;
const fragment = (name: string, id: number) => `#[spirv(fragment(entry_point_name = "${name}"))]
  pub fn paint${id}(#[spirv(location = ${id})] tint: Vec4, out: &mut Vec4) { *out = tint; }`;

describeEachRelease((release) => {
  let box: Sandbox;
  const kinds = release === ALPHA ? ['spv', 'wgsl'] : ['wgsl'];
  const args = ['build', 'hello', '-o', 'out', '--target', 'naga-wgsl'];
  const declare = (...items: string[]) =>
    box.write({
      'hello/src/lib.rs': `#![no_std]\nuse spirv_std::{glam::Vec4, spirv};\n${items.join('\n')}`,
    });
  const filesFor = (...stems: string[]) =>
    [...stems.flatMap((stem) => kinds.map((kind) => `${stem}.${kind}`)), 'manifest.json'].sort();

  /** Each row of the manifest, with the stage and first location of the function that it names. */
  async function build(...flags: string[]) {
    rmSync(box.path('out'), { recursive: true, force: true });
    await box.json([...args, ...flags]);
    const rows = JSON.parse(readFileSync(box.path('out/manifest.json'), 'utf8'));
    const found = rows.map(({ source_path, entry_point, wgsl_entry_point }) => {
      const wgsl = readFileSync(box.path('hello', source_path.replace(/spv$/, 'wgsl')), 'utf8');
      const pattern = `@(\\w+) .*\\nfn ${wgsl_entry_point}\\((?:@location\\((\\d+))?`;
      return [entry_point, ...(new RegExp(pattern).exec(wgsl)?.slice(1) ?? [])].join(' ').trim();
    });
    return { entryPoints: found.sort(), files: readdirSync(box.path('out')) };
  }

  beforeAll(async () => {
    box = await adoptedSandbox(release);
  });
  afterAll(() => box?.dispose());

  test('the manifest of one WGSL module names the function of each entry point', async () => {
    const names = ['main', 'blur3x3', 'filter', 'sky::fs', 'sky_fs', 'main_1', 'größe'];
    declare(vertex('main'), ...names.map(fragment));
    expect(await build()).toEqual({
      entryPoints: ['main vertex 0', ...names.map((name, id) => `${name} fragment ${id}`)].sort(),
      files: filesFor('hello'),
    });
  });

  test('--format bevy holds SPIR-V or is refused', async () => {
    const { status, stderr } = await box.run([...args, '--format', 'bevy']);
    if (release !== ALPHA)
      return expect([status, stderr]).toEqual([2, expect.stringMatching(/WGSL/)]);
    const { modules } = JSON.parse(readFileSync(box.path('out/hello.rust-gpu.json'), 'utf8'));
    expect(Buffer.from(modules.Single)).toEqual(readFileSync(box.path('out/hello.spv')));
  });

  test('entry points of one name each get a module, and none outlives its source', async () => {
    declare(vertex('main'), compute('main'), fragment('main', 0), fragment('blur3x3', 1));
    const all = await build('--multimodule');
    expect(all).toEqual({
      entryPoints: ['blur3x3 fragment 1', 'main compute', 'main fragment 0', 'main vertex 0'],
      files: filesFor('blur3x3', 'main.compute', 'main.fragment', 'main.vertex'),
    });
    expect(readFileSync(box.path('out/main.vertex.wgsl'), 'utf8')).toContain('@vertex');
    if (release === ALPHA)
      expect(disassemble(box.path('out/main.vertex.spv'))).toContain('OpEntryPoint Vertex');
    expect(await build('--multimodule'), 'when cargo has nothing to do').toEqual(all);

    // Whichever order the backend gives them, one of these leaves an old file between two new ones.
    for (const gone of ['compute', 'fragment', 'vertex']) {
      const name = (stage: string) => (stage === gone ? 'other' : 'main');
      declare(vertex(name('vertex')), compute(name('compute')), fragment(name('fragment'), 0));
      const kept = ['compute', 'fragment', 'vertex'].filter((stage) => stage !== gone);
      expect((await build('--multimodule')).files).toEqual(
        filesFor('other', ...kept.map((stage) => `main.${stage}`)),
      );
    }
  });

  test('a crate that has lost its entry points leaves the outputs alone', async () => {
    declare(fragment('paint', 0));
    await build('--multimodule');
    const before = snapshot(box.path('out'));
    declare();
    expect((await box.failure([...args, '--multimodule'])).message).toContain('no entry points');
    expect(snapshot(box.path('out'))).toEqual(before);
  });

  if (release !== CURRENT) return;

  test("a module that is damaged in cargo's folder is refused until the crate compiles again", async () => {
    declare(fragment('paint', 0));
    const sound = await build('--multimodule');
    const result = box.path('hello/target/rgpu/spirv-unknown-naga-wgsl/release/hello.spv.json');
    writeFileSync(JSON.parse(readFileSync(result, 'utf8')).module.paint, '');
    expect((await box.failure([...args, '--multimodule'])).hint).toContain('save a source file');
    declare(fragment('paint', 0));
    expect(await build('--multimodule')).toEqual(sound);
  });

  test('check works again once a damaged backend is mended', async () => {
    // The cache is shared, so the damage is done to a copy of this backend and its core.
    const { backend, variables } = await box.json(['env', 'hello']);
    const env = { RGPU_HOME: box.path('own-cache') };
    const copyOf = (path: string) => join(env.RGPU_HOME, relative(box.home, path));
    await box.json(['install', 'hello', '--from-file', backend.path], { env });
    const core = dirname(variables.RGPU_TARGET);
    cpSync(core, copyOf(core), { recursive: true });
    const dylib = copyOf(backend.path);
    const sound = readFileSync(dylib);

    declare(fragment('paint', 0));
    writeFileSync(dylib, Buffer.from(sound).fill(0, 0, 64));
    const { stderr } = await box.failure(['check', 'hello'], { env });
    expect(stderr).toContain("couldn't load codegen backend");
    writeFileSync(dylib, sound);
    await box.json(['check', 'hello'], { env });
  });
});
