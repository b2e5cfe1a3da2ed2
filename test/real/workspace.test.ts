// Sharing `core`, dependencies and a run with other crates must change no crate's bytes.
import {
  appendFileSync,
  cpSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import {
  ALPHA,
  CURRENT,
  EVERY_STAGE_FLAGS,
  adoptedSandbox,
  bareShader,
  copyExample,
  describeEachRelease,
  disassemble,
  onlyInLongRun,
} from '../support/real';
import type { Sandbox } from '../support/sandbox';
import { emptyCrate } from '../support/stand-in';

const NO_CACHES = ['--build-std', '--no-dependency-cache'];
const WIDE =
  '[package.metadata.rust-gpu.build]\ncapabilities = ["Int8", "Int64"]\nmultimodule = true';
const compiledBy = (stderr: string) =>
  [...stderr.matchAll(/Compiling (\S+)/g)].map(([, name]) => name);
const modulesIn = (folder: string) =>
  Object.fromEntries(
    readdirSync(folder)
      .filter((it) => it.endsWith('.spv'))
      .map((it) => [it, readFileSync(join(folder, it))]),
  );

describeEachRelease((release) => {
  let box: Sandbox;
  let env: Record<string, string>;
  const revisions: string[] = [];

  /** `sky` and `sea` disagree about a feature and a version, and `probe` tests a capability. */
  function project(folder: string, seed: number) {
    const shapes = (version: number, more = '') =>
      `shapes = { git = "${pathToFileURL(box.path('shapes'))}", rev = "${revisions[version]}"${more} }`;
    const shader = (body: string) =>
      bareShader(
        `#[spirv(fragment)] pub fn paint(#[spirv(flat)] n: u32, out: &mut u32) { *out = ${body}; }`,
        release,
      );
    const library = (source: string) => `#![no_std]\n${source}`;
    const members = {
      sky: [
        `${shapes(0, ', features = ["double"]')}\ncommon = { path = "../common", features = ["loud"] }\n${WIDE}`,
        shader('shapes::wide(common::tint(n))'),
      ],
      sea: [
        `${shapes(0)}\ncommon = { path = "../common" }`,
        shader('shapes::scale(common::tint(n))'),
      ],
      land: [shapes(1), shader(`shapes::scale(n) + ${seed}`)],
      cave: [`probe = { path = "../probe" }\n${WIDE}`, shader('probe::bits() + n')],
      common: [
        '[features]\nloud = []',
        library(`pub fn tint(n: u32) -> u32 { n + ${seed} + cfg!(feature = "loud") as u32 }`),
      ],
      probe: [
        '',
        library(
          'pub fn bits() -> u32 { if cfg!(target_feature = "Int64") { 6464 } else { 3232 } }',
        ),
      ],
    };
    for (const [name, [tail, source]] of Object.entries(members)) {
      const manifest = `[dependencies]\nspirv-std = { path = "../../spirv-std" }\n${tail}\n[lints.rust]\nunexpected_cfgs = "allow"`;
      box.write(
        { ...emptyCrate(name, '0.1.0', manifest), 'src/lib.rs': source },
        `${folder}/${name}`,
      );
    }
    const root = `[workspace]\nresolver = "2"\nmembers = ${JSON.stringify(Object.keys(members))}
      [profile.release.package.land]\nopt-level = 1`;
    return box.write({ 'Cargo.toml': root }, folder);
  }

  async function build(folder: string, out: string, ...flags: string[]) {
    const run = await box.run(
      ['build', folder, '--rust-gpu', release.version, '-o', join(folder, out), ...flags],
      { env },
    );
    expect(run.status, run.stderr).toBe(0);
    return run.stderr;
  }

  async function expectSameAlone(folder: string, off: string[], ...flags: string[]) {
    const names = ['cave', 'land', 'sea', 'sky'];
    expect(readdirSync(join(folder, 'all'))).toEqual(names);
    for (const name of names) {
      await build(
        folder,
        `alone/${name}`,
        '-p',
        name,
        '--target-dir',
        join(folder, 'own'),
        ...off,
        ...flags,
      );
      const alone = modulesIn(join(folder, 'alone', name));
      expect(Object.keys(alone)).toHaveLength(1);
      expect(modulesIn(join(folder, 'all', name)), name).toEqual(alone);
    }
  }

  beforeAll(async () => {
    box = await adoptedSandbox(release);
    // git dependencies are checked out in cargo's home, so only its downloads are shared.
    env = { CARGO_HOME: box.path('cargo-home') };
    mkdirSync(env.CARGO_HOME);
    for (const name of readdirSync(box.env.CARGO_HOME!).filter((it) =>
      /^(registry|config)/.test(it),
    ))
      symlinkSync(join(box.env.CARGO_HOME!, name), join(env.CARGO_HOME, name));
    box.write(
      { ...emptyCrate('spirv-std', release.version), 'src/lib.rs': '#![no_std]' },
      'spirv-std',
    );
    for (const version of [1, 2]) {
      const source = `#![no_std]
        pub fn scale(n: u32) -> u32 { n.rotate_left(${version}) * if cfg!(feature = "double") { 2 } else { 3 } }
        pub fn wide(n: u32) -> u32 { (u64::from(scale(n)).wrapping_mul(u64::from(n as u8)) >> 9) as u32 }`;
      const folder = box.write(
        {
          ...emptyCrate('shapes', `${version}.0.0`, '[features]\ndouble = []'),
          'src/lib.rs': source,
        },
        'shapes',
      );
      for (const args of [['init'], ['add', '--all'], ['commit', '--message=shapes']])
        box.git(folder, ...args);
      revisions.push(box.git(folder, 'rev-parse', 'HEAD'));
    }
  });

  afterAll(() => box?.dispose());

  test('a workspace gives each crate the bytes that it has alone, with every cache off', async (context) => {
    onlyInLongRun(context, release !== CURRENT);
    const first = project('first', 100);
    expect(await build(first, 'all')).not.toContain('building core');
    await expectSameAlone(first, NO_CACHES);

    expect(disassemble(join(first, 'all/sky/paint.spv'))).toContain('OpTypeInt 64');

    // The second workspace's packages have the same names as the first one's, but other code.
    const second = project('second', 200);
    expect(compiledBy(await build(second, 'all'))).not.toContain('shapes');
    await expectSameAlone(
      second,
      process.env.RGPU_TEST_LONG ? NO_CACHES : ['--no-dependency-cache'],
    );
    expect(modulesIn(join(second, 'all/sea'))).not.toEqual(modulesIn(join(first, 'all/sea')));

    // An edit to a shared library recompiles every crate that uses it, and no other.
    appendFileSync(join(second, 'common/src/lib.rs'), '\npub fn unused() {}');
    expect(new Set(compiledBy(await build(second, 'all')))).toEqual(
      new Set(['common', 'sky', 'sea']),
    );
  });

  test('packages whose libraries have one name each get their own module', async () => {
    const folder = project('namesakes', 1);
    for (const name of ['sea', 'land'])
      appendFileSync(join(folder, name, 'Cargo.toml'), '\n[lib]\nname = "shader"');
    for (const round of ['first', 'second']) {
      await build(folder, round, '-p', 'sea', '-p', 'land', '--jobs', '1');
      expect(modulesIn(join(folder, round, 'sea'))).not.toEqual(
        modulesIn(join(folder, round, 'land')),
      );
    }
  });

  test('a dependency that is linked too gets the capabilities, whatever config files the members have', async (context) => {
    context.skip(release !== CURRENT, 'one release shows it');
    const folder = project('linked', 1);
    const wide =
      '#[spirv(fragment)] pub fn wide(#[spirv(flat)] n: u64, out: &mut u32) { *out = (n >> 9) as u32; }';
    const sky = readFileSync(join(folder, 'sky/Cargo.toml'), 'utf8');
    box.write(
      {
        'land/src/lib.rs': bareShader(wide, release),
        'sky/src/lib.rs': '#![no_std]\npub use land::wide;',
        'sky/Cargo.toml': sky.replace(
          '[dependencies]',
          '[dependencies]\nland = { path = "../land" }',
        ),
        'sea/.cargo/config.toml': `[build]\ndep-info-basedir = "."\n[patch.crates-io]\nunused = { path = "../../unused" }`,
      },
      'linked',
    );
    box.write(emptyCrate('unused', '1.0.0'), 'unused');
    appendFileSync(join(folder, 'land/Cargo.toml'), '\n[lib]\ncrate-type = ["lib", "dylib"]');
    const args = [
      'build',
      folder,
      '--rust-gpu',
      release.version,
      '-o',
      'linked/out',
      '-p',
      'sky',
      '-p',
      'sea',
    ];
    const { packages } = await box.json(args, { env });
    expect(packages[0].inputs).toContain(join(folder, 'sea/src/lib.rs'));
    expect(packages[1].entryPoints).toMatchObject([{ name: 'wide' }]);
  });

  // Rust 1.99 never sets `cfg(target_feature)` for a SPIR-V capability, whatever the flags.
  if (release === ALPHA)
    test('a dependency that tests a capability sees it', async () => {
      const folder = project('probed', 1);
      await build(folder, 'all');
      expect(disassemble(join(folder, 'all/cave/paint.spv'))).toContain('6464');
    });

  test('it also does with another profile', async (context) => {
    onlyInLongRun(context);
    const folder = project('profiled', 300);
    appendFileSync(
      join(folder, 'Cargo.toml'),
      '\n[profile.small]\ninherits = "release"\nopt-level = "s"',
    );
    await build(folder, 'all', '--profile', 'small');
    await expectSameAlone(folder, NO_CACHES, '--profile', 'small');
  });

  test('capabilities need no core and no spirv-std of their own, and change no bytes for that', async (context) => {
    onlyInLongRun(context, release !== CURRENT);
    const folder = copyExample(box.path('stages'), release);
    cpSync(join(import.meta.dirname, 'every-stage.rs'), join(folder, 'src/lib.rs'));
    const args = ['build', folder, ...EVERY_STAGE_FLAGS, '--multimodule', '--scalar-block-layout'];
    const shared = await box.run([...args, '-o', 'shared']);
    expect([shared.status, compiledBy(shared.stderr)], shared.stderr).toEqual([0, ['hello']]);
    await box.json([...args, '-o', 'own', ...NO_CACHES]);
    expect(Object.keys(modulesIn(box.path('own')))).toHaveLength(14);
    expect(modulesIn(box.path('shared'))).toEqual(modulesIn(box.path('own')));
  });

  test("a cache that was restored with new file times still has spirv-std, also under a project's build-std", async () => {
    const { backend, variables } = await box.json(['env', 'hello']);
    // Other tests are using the shared cache, so a copy of its backend and `core` is what gets saved.
    const restored = box.path('restored');
    for (const folder of [dirname(backend.path), dirname(variables.RGPU_TARGET)])
      cpSync(folder, folder.replace(box.home, restored), { recursive: true });
    const earlier = copyExample(box.path('earlier'), release);
    await box.json(['build', earlier, '-o', 'earlier/out'], { env: { RGPU_HOME: restored } });
    renameSync(restored, box.path('saved'));
    cpSync(box.path('saved'), restored, { recursive: true });

    const folder = copyExample(box.path('elsewhere'), release);
    const config =
      '[unstable]\nbuild-std = ["core"]\n[env]\nPLACE = { value = "src", relative = true }';
    box.write({ 'elsewhere/.cargo/config.toml': config });
    appendFileSync(
      join(folder, 'src/lib.rs'),
      'pub const TEXT: &str = include_str!(concat!(env!("PLACE"), "/lib.rs"));',
    );

    const args = [
      'build',
      folder,
      '-o',
      'moved',
      '--capabilities',
      'Int8',
      '--message-format',
      'short',
    ];
    const { status, stderr } = await box.run(args, { env: { RGPU_HOME: restored } });
    expect([status, compiledBy(stderr)], stderr).toEqual([0, ['hello']]);
    await box.json(['build', 'hello', '-o', 'here', '--capabilities', 'Int8']);
    expect(modulesIn(box.path('moved'))).toEqual(modulesIn(box.path('here')));
    rmSync(restored, { recursive: true });
  });
});
