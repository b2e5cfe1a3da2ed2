// Checks the files that a build writes with the real backends. Each build is for naga-wgsl or the
// default target, so that each release needs only one more `core`.
import { appendFileSync, cpSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import {
  ALPHA,
  CURRENT,
  adoptedSandbox,
  bareCrate,
  bareShader,
  describeEachRelease,
  disassemble,
  validEntryPoints,
} from '../support/real';
import { machineRust, programOf } from '../support/rust';
import { CLI, type Sandbox, snapshot } from '../support/sandbox';
import { emptyCrate } from '../support/stand-in';

const vertex = (name: string) => `#[spirv(vertex(entry_point_name = "${name}"))]
  pub fn place(at: Vec4, #[spirv(position)] out: &mut Vec4) { *out = at; }`;
const compute = (name: string) => `#[spirv(compute(threads(1), entry_point_name = "${name}"))]
  pub fn count(#[spirv(storage_buffer, descriptor_set = 0, binding = 0)] n: &mut u32) { *n += 1; }`;
const fragment = (name: string, id: number) => `#[spirv(fragment(entry_point_name = "${name}"))]
  pub fn paint${id}(#[spirv(location = ${id})] tint: Vec4, out: &mut Vec4) { *out = tint; }`;

/** A fragment shader that needs no spirv-std. Its function is called `rustName`. */
const scaling = (rustName: string, name: string, factor: number, type = 'f32') =>
  `#[spirv(fragment(entry_point_name = "${name}"))]
  pub fn ${rustName}(value: f32, out: &mut ${type}) { *out = (value * ${factor}.0) as ${type}; }\n`;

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

  /** Builds, and describes each row of the manifest by the stage and first location of its function. */
  async function build(...flags: string[]) {
    rmSync(box.path('out'), { recursive: true, force: true });
    await box.json([...args, ...flags]);
    const rows = JSON.parse(readFileSync(box.path('out/manifest.json'), 'utf8'));
    const found = rows.map(({ source_path, entry_point, wgsl_entry_point }) => {
      const wgsl = readFileSync(box.path('hello', source_path.replace(/spv$/, 'wgsl')), 'utf8');
      const pattern = `@(\\w+) .*\\nfn ${wgsl_entry_point}\\((?:@location\\((\\d+))?`;
      return [entry_point, ...(new RegExp(pattern).exec(wgsl)?.slice(1) ?? [])].join(' ').trim();
    });
    const files = readdirSync(box.path('out')).filter((name) => name !== '.rgpu-outputs');
    return { entryPoints: found.sort(), files };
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

  test('entry points with one name and stage are refused by their functions, until one is renamed', async () => {
    const build = ['build', ...bareCrate(box, release, 'twins', '')];
    const write = (name: string, type?: string) => {
      const source = `${scaling('darken', 'main', 2)} pub mod day { ${scaling('brighten', name, 3, type)} }`;
      box.write({ 'twins/src/lib.rs': bareShader(source, release) });
    };
    // The backend's linker drops one of two with the same parameters. It refuses two with others.
    for (const type of ['f32', 'u32']) {
      write('main', type);
      for (const flags of [[], [], ['--multimodule']]) {
        expect(await box.failure([...build, ...flags]), `${type} ${flags}`).toMatchObject({
          diagnosis: 'duplicate-entry-point',
          message: expect.stringContaining('`twins::darken` and `twins::day::brighten`'),
        });
      }
    }
    write('other');
    await box.json(build);
    expect(validEntryPoints(box.path('twins-out/twins.spv'))).toEqual(['main', 'other']);

    // An incremental build gives its object file a new name each time, and leaves the old ones.
    appendFileSync(box.path('twins/Cargo.toml'), '\n[profile.release]\nincremental = true');
    await box.json(build);
    write('main');
    expect(await box.failure(build)).toMatchObject({ diagnosis: 'duplicate-entry-point' });
    write('third');
    await box.json(build);
  });

  if (release !== CURRENT) return;

  test("a crate's own build script can build it, whatever its entry points are called", async () => {
    const shader = bareCrate(box, release, 'own', '').slice(1, 3);
    const writeScript = (...flags: string[]) =>
      box.write({
        'own/build.rs': `fn main() {
          // This stops the test if the builds start each other without end.
          let depth = std::env::var("DEPTH").unwrap_or_default() + "+";
          assert!(depth.len() < 3);
          let args = ${JSON.stringify([CLI, 'build', '.', ...shader, '--multimodule', ...flags])};
          let mut node = std::process::Command::new(${JSON.stringify(process.execPath)});
          assert!(node.args(args).env("DEPTH", depth).status().unwrap().success());
        }`,
      });
    const entryPoints = scaling('a', 'Sized', 2) + scaling('b', 'x=y', 3);
    const readsVariable = 'const _: Option<&str> = option_env!("SHADER_SEED");';
    box.write({
      'own/src/lib.rs': `#![cfg(target_arch = "spirv")]\n${bareShader(entryPoints + readsVariable, release)}`,
      'own/src/main.rs': `mod shader { include!(env!("own.bindings.rs")); }
        fn main() {
          assert_eq!(shader::Sized::SPIRV, include_bytes!(env!("Sized.spv")));
          print!("{} {:?}", shader::x_y::NAME, option_env!("x"));
        }`,
    });
    const env = { RUSTC: programOf(machineRust.sysroot, 'rustc') };
    const cargo = programOf(machineRust.sysroot, 'cargo');
    const run = (SHADER_SEED?: string) =>
      box.program(cargo, ['run'], { cwd: box.path('own'), env: { ...env, SHADER_SEED } });
    const scriptFiles = () => snapshot(box.path('own/target/debug/build'));
    writeScript();
    await expect(run()).rejects.toThrow(/hint: pass --build-script/);
    writeScript('--build-script');
    expect(await run()).toBe('x=y None');
    const before = scriptFiles();
    await run();
    expect(scriptFiles(), 'with nothing changed').toEqual(before);
    await run('2');
    expect(scriptFiles(), 'with another value for a variable of the shader').not.toEqual(before);
  });

  test("a member whose entry points come from another crate's macro is built, and that crate is not", async () => {
    const attribute = bareShader('#[spirv(fragment)]', release, '');
    const sources = {
      common: bareShader(`#[macro_export] macro_rules! paint { ($name:ident) => {
        ${attribute} pub fn $name(value: f32, out: &mut f32) { *out = value; } } }`),
      sky: '#![no_std]\ncommon::paint!(sky_fs);',
      sea: '#![no_std]\ncommon::paint!(sea_fs);',
    };
    const uses = { common: ['../../spirv-std'], sky: ['../common'], sea: ['../common', '../sky'] };
    box.write(
      { ...emptyCrate('spirv-std', release.version), 'src/lib.rs': '#![no_std]' },
      'spirv-std',
    );
    box.write({
      'ws/Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["common", "sky", "sea"]',
    });
    for (const [name, source] of Object.entries(sources)) {
      const lines = uses[name].map((path) => `${basename(path)} = { path = "${path}" }`);
      const crate = emptyCrate(name, '0.1.0', `[dependencies]\n${lines.join('\n')}`);
      box.write({ ...crate, 'src/lib.rs': source }, `ws/${name}`);
    }
    const { stderr } = await box.run([
      'build',
      'ws',
      '--rust-gpu',
      release.version,
      '-o',
      'ws-out',
    ]);
    expect(stderr).toContain('leaving out common;');
    expect(readdirSync(box.path('ws-out'))).toEqual(['sea', 'sky']);
    expect(validEntryPoints(box.path('ws-out/sky/sky.spv'))).toEqual(['sky_fs']);
  });

  test("a module that is damaged in cargo's folder is compiled again", async () => {
    declare(fragment('paint', 0));
    const sound = await build('--multimodule');
    const result = box.path('hello/target/rgpu/spirv-unknown-naga-wgsl/release/hello.spv.json');
    writeFileSync(JSON.parse(readFileSync(result, 'utf8')).module.paint, '');
    expect(await build('--multimodule')).toEqual(sound);
  });

  test('check works again once a damaged backend is repaired', async () => {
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
