// The Rust constants of `--bindings`, compiled by a real rustc.
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { machineRust, programOf } from '../support/rust';
import { type Sandbox, snapshot } from '../support/sandbox';
import { shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';

async function scene(context) {
  const { box, calls } = await shaderBox(context);
  const declare = (...entries: string[]) =>
    box.write({ 'src/lib.rs': entries.map((it) => `// entry ${it}\n`).join('') }, 'shader');
  const args = (...flags: string[]) => ['build', 'shader', '-o', 'out', ...flags];
  const build = (...flags: string[]) => box.json(args('--bindings', 'host/shader.rs', ...flags));
  return { box, calls, declare, args, build };
}

/** Compiles a program that allows no warning, and returns what it prints. */
async function runHost(box: Sandbox, body: string, module = 'mod shader;', edition = '2021') {
  box.write({
    'host/main.rs': `#![deny(warnings)]\n#![forbid(unsafe_code)]\n${module}\nfn main() { ${body} }`,
  });
  const rustc = programOf(machineRust.sysroot, 'rustc');
  await box.program(rustc, ['host/main.rs', '--edition', edition, '-o', 'host/main']);
  return box.program(box.path('host/main'), []);
}

test('hold the aligned module and its entry points, so that a renamed one does not compile', async (context) => {
  const { box, declare, build } = await scene(context);
  declare('paint', 'sky::place vertex');
  const { files, manifest } = await build();
  expect(files).toEqual([box.path('out/shader.spv'), box.path('host/shader.rs'), manifest]);
  const body = `assert_eq!(shader::SPIRV, include_bytes!("../out/shader.spv"));
    assert_eq!(shader::paint::SPIRV.as_ptr() as usize % 4, 0);
    print!("{} {:?}", shader::sky_place::NAME, shader::sky_place::STAGE);`;
  expect(await runHost(box, body)).toBe('sky::place Vertex');

  const before = snapshot(box.path('host'));
  await build();
  expect(snapshot(box.path('host'))).toEqual(before);

  declare('paint', 'sky::moved vertex');
  await build();
  await expect(runHost(box, body)).rejects.toThrow(/sky_place/);
});

test('give every name an identifier of its own, and keep the name as text', async (context) => {
  const { box, declare, build } = await scene(context);
  const punctuation = 'a";}\\\u202e{';
  const names = {
    main_vertex_2: 'main vertex',
    main_fragment: 'main',
    main_vertex: 'main_vertex',
    a_b_fragment: 'a::b',
    a_b_fragment_2: 'a-b',
    type_: 'type',
    self_: 'self',
    Stage_: 'Stage',
    u32: 'u32',
    Sized: 'Sized',
    Copy: 'Copy',
    Bytes: 'Bytes',
    SPIRV: 'SPIRV',
    str: 'str',
    x_y: 'x=y',
    _3d: '3d',
    größe: 'größe',
    __: '+',
    a_: punctuation,
  };
  declare(...Object.values(names));
  await build();
  const body = Object.keys(names).map((it) => `println!("{}", shader::${it}::NAME);`);
  expect(await runHost(box, body.join(''), undefined, '2024')).toBe(
    Object.values(names)
      .map((it) => `${it.split(' ')[0]}\n`)
      .join(''),
  );
});

test.for(['2015', '2024'])(
  'leave a Rust %s program its own names, its literals and its patterns',
  async (edition, context) => {
    const { box, declare, build } = await scene(context);
    declare('paint', 'Layout', 'rgpu_types', 'assert_layout', 'Option');
    await build();
    const modules = `#![deny(unused_extern_crates, unused_qualifications, unreachable_pub)]
      macro_rules! assert_layout { () => { 7 }; }
      mod first { include!("shader.rs"); }
      mod outer { include!("shader.rs"); mod inner { include!("shader.rs"); } }
      mod second { include!("shader.rs"); pub(crate) struct Field(pub(crate) u8); }
      mod other { pub(crate) struct Resource(pub(crate) u8); }
      use first::*;
      use other::*;`;
    const body = `let made = Binding { set: 1, binding: 2, kind: BindingKind::Sampler };
      let Binding { set, binding, kind: _ } = made;
      print!("{} {} {} ", set + binding, Resource(4).0 + second::Field(1).0, seven());
      print!("{} {} {}", Layout::NAME, rgpu_types::NAME, second::assert_layout::NAME);`;
    const own = 'fn seven() -> u8 { assert_layout!() }';
    expect(await runHost(box, body, modules + own, edition)).toBe(
      '3 5 7 Layout rgpu_types assert_layout',
    );
  },
);

test('give each entry point its own module, and WGSL with the names that it has there', async (context) => {
  const { box, declare, build } = await scene(context);
  declare('blur3x3', 'place vertex');
  await build('--multimodule');
  await runHost(box, 'assert_eq!(shader::place::SPIRV, include_bytes!("../out/place.spv"));');
  await build('--target', 'naga-wgsl');
  const body = `assert_eq!(shader::blur3x3::WGSL, include_str!("../out/shader.wgsl"));
    print!("{}", shader::blur3x3::WGSL_NAME);`;
  expect(await runHost(box, body)).toBe('blur3x3_');
});

test('are written to OUT_DIR for a build script, whatever else it keeps there', async (context) => {
  const { box, args } = await scene(context);
  box.write({ 'script/shader.rs': 'its own' });
  const { stdout } = await box.run(args('--build-script'), {
    env: { OUT_DIR: box.path('script') },
  });
  const path = box.path('script/shader.bindings.rs');
  expect(stdout).toContain(`cargo:rustc-env=shader.bindings.rs=${path}\n`);
  const module = `mod shader { include!(${JSON.stringify(path)}); }`;
  expect(await runHost(box, 'print!("{}", shader::main_fs::NAME)', module)).toBe('main_fs');
});

test('of several packages go into a folder each', async (context) => {
  const { box } = await scene(context);
  box.write({ 'ws/Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["sea", "sky"]' });
  for (const name of ['sea', 'sky']) {
    const crate = emptyCrate(name, '0.1.0', '[dependencies]\nspirv-std = "=0.99.0"');
    box.write({ ...crate, 'src/lib.rs': `// entry ${name}_fs` }, `ws/${name}`);
  }
  const script = (RGPU_EDITOR_CHECK?: string) =>
    box.run(['build', 'ws', '--build-script'], {
      env: { OUT_DIR: box.path('script'), RGPU_EDITOR_CHECK },
    });
  await box.json(['build', 'ws', '-o', 'out', '--bindings', 'host/shader.rs']);
  const built = await script();
  box.write({ 'ws/sky/src/lib.rs': 'BROKEN' });
  const kept = await script('1');
  for (const name of ['sea', 'sky']) {
    const path = box.path('script', name, `${name}.bindings.rs`);
    for (const { stdout } of [built, kept])
      expect(stdout).toContain(`rustc-env=${name}/${name}.bindings.rs=${path}\n`);
    for (const file of [path, box.path('host', name, 'shader.rs')])
      expect(readFileSync(file, 'utf8')).toContain(`pub mod ${name}_fs`);
  }
});

test("replace no file of the user's and no other output, and say so before compiling", async (context) => {
  const { box, calls, args, build } = await scene(context);
  box.write({ 'host/shader.rs': 'fn mine() {}' });
  for (const file of ['host/shader.rs', 'host', 'out', 'out/shader.spv', 'out/manifest.json'])
    expect(await box.failure(args('--bindings', file)), file).toMatchObject({
      code: 'usage',
      status: 2,
    });
  expect(readFileSync(box.path('host/shader.rs'), 'utf8')).toBe('fn mine() {}');
  expect([calls('rustc'), existsSync(box.path('out'))]).toEqual([[], false]);

  box.write({ 'host/shader.rs': '' });
  await build();
  const ours = readFileSync(box.path('host/shader.rs'), 'utf8');
  box.write({ 'host/shader.rs': `<<<<<<< HEAD\n${ours}` });
  await build();
  expect(readFileSync(box.path('host/shader.rs'), 'utf8')).toBe(ours);
});
