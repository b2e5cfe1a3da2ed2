// Each test makes a user's mistake, follows the printed remedy, and then builds with the real backend.
import { cpSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { requirePrograms, requireThat } from '../support/programs';
import {
  ALPHA,
  CURRENT,
  ENTRY_POINTS,
  type Release,
  adoptedSandbox,
  bareCrate,
  describeRelease,
  onlyInLongRun,
  validEntryPoints,
} from '../support/real';
import { diagnosed, findingOf, follow } from '../support/remedy';
import { machineRust, programOf } from '../support/rust';
import { type RunOptions, type Sandbox, sandbox } from '../support/sandbox';
import { emptyCrate, under } from '../support/stand-in';

const TINT = `#![no_std]
use spirv_std::{glam::Vec4, spirv};
#[spirv(fragment)]
pub fn tint(colour: Vec4, out: &mut Vec4) { *out = colour * 0.25; }
`;
/** This compiles only if the shader and spirv-std use the same version of glam. */
const OWN_GLAM = `${TINT}pub fn same(it: glam::Vec4) -> Vec4 { it }\n`;
const PLAIN = '#[spirv(fragment)]\npub fn tint(out: &mut f32) { *out = 1.0; }\n';

/** One sandbox for the suite, whose projects share a target folder. */
function sharedScene(release: Release) {
  const scene = {
    box: undefined as unknown as Sandbox,
    /** A shader on the real spirv-std, locked like the example so that little is compiled. */
    crate(root: string, { more = '', source = TINT, member = '', files = {} } = {}) {
      const tail = `[lints.rust]\nunexpected_cfgs = "allow"\n[dependencies]\nspirv-std = "=${release.version}"\n${more}\n`;
      const shader = { ...emptyCrate('hello', '0.1.0', tail), 'src/lib.rs': source };
      const dir = scene.box.write({ ...(member ? under(member, shader) : shader), ...files }, root);
      cpSync(scene.box.path('hello/Cargo.lock'), join(dir, 'Cargo.lock'));
      scene.box.cargo(dir, 'update', '--workspace');
      return dir;
    },
    /** A shader with an empty spirv-std, which compiles in a second. */
    bare(name: string, source: string, dependencies = '') {
      const args = bareCrate(scene.box, release, name, source).slice(0, 3);
      const manifest = readFileSync(scene.box.path(name, 'Cargo.toml'), 'utf8');
      const edited = manifest.replace('[dependencies]\n', `[dependencies]\n${dependencies}\n`);
      scene.box.write({ 'Cargo.toml': edited }, name);
      return args;
    },
    async builds(args: string[], options?: RunOptions) {
      const out = scene.box.path('out');
      rmSync(out, { recursive: true, force: true });
      const { status, stdout, stderr } = await scene.box.run(
        ['--json', 'build', ...args, '-o', out],
        options,
      );
      expect(status, stderr).toBe(0);
      expect(validEntryPoints(JSON.parse(stdout).entryPoints[0].path).join()).toContain('tint');
      return stderr;
    },
    /** `doctor` must fail for the same cause, and give the same remedy. */
    async fixes(args: string[], diagnosis: string) {
      const error = await diagnosed(scene.box, ['build', ...args], diagnosis);
      expect(error.code).toBe('compile-failed');
      const finding = await findingOf(scene.box, args, diagnosis);
      expect(finding).toMatchObject({ status: 'error', remedy: error.hint });
      await follow(scene.box, error.hint);
      return { ...error, later: await scene.builds(args) };
    },
  };
  beforeAll(async () => {
    scene.box = await adoptedSandbox(release);
    scene.box.env.CARGO_TARGET_DIR = scene.box.path('target');
  });
  afterAll(() => scene.box?.dispose());
  return scene;
}

describeRelease(CURRENT, (release) => {
  const scene = sharedScene(release);

  test('a workspace without a resolver is refused before compiling', async () => {
    const files = { 'Cargo.toml': '[workspace]\nmembers = ["shader"]\n' };
    scene.crate('virtual', { member: 'shader', files });
    expect((await scene.fixes(['virtual'], 'old-resolver')).stderr).not.toContain('Compiling');
  });

  test("a direct dependency's default features are refused before compiling", async () => {
    scene.crate('defaults', { more: 'num-traits = "0.2"' });
    const { message, stderr } = await scene.fixes(['defaults'], 'dependency-needs-std');
    expect(message).toMatch(/^num-traits 0\.2.*\n.*hello turns on num-traits's default features/);
    expect(stderr).not.toContain('Compiling');
  });

  test("a flood of a dependency's errors is cut short, kept in a log, and traced to who asked for std", async () => {
    const helper = emptyCrate(
      'helper',
      '0.1.0',
      '[dependencies]\nglam = { version = "0.34", default-features = false, features = ["libm"] }\n[features]\ndefault = ["fancy"]\nfancy = ["glam/std"]\n',
    );
    const files = under('helper', { ...helper, 'src/lib.rs': '#![no_std]' });
    scene.crate('indirect', { more: 'helper = { path = "helper" }', files });
    const { message, hint } = await diagnosed(
      scene.box,
      ['build', 'indirect'],
      'dependency-needs-std',
    );
    expect(message).toMatch(/^glam 0\.34.*\n.*hello turns on helper's default features/);
    const log = readFileSync(scene.box.path(/all errors are in (.+)/.exec(message)[1]), 'utf8');
    expect(log.split('\n').length).toBeGreaterThan(1000);
    await follow(scene.box, hint);
    await scene.builds(['indirect']);
  });

  test("the shader's own default feature that asks for std is turned off in its settings", async () => {
    const args = scene.bare(
      'featured',
      PLAIN,
      'either = { version = "1", default-features = false }',
    );
    const manifest = readFileSync(scene.box.path('featured/Cargo.toml'), 'utf8');
    const features = '\n[features]\ndefault = ["host", "fog"]\nhost = ["either/std"]\nfog = []\n';
    scene.box.write({ 'featured/Cargo.toml': manifest + features });
    expect((await scene.fixes(args, 'dependency-needs-std')).hint).toContain('features = ["fog"]');
  });

  test('a dependency that cannot do without std is moved to the host', async () => {
    const args = scene.bare('hosted', PLAIN, 'same-file = "1"');
    expect((await scene.fixes(args, 'dependency-needs-std')).message).toMatch(/^same-file/);
  });

  test("another glam than the default is chosen by spirv-std's feature", async (context) => {
    onlyInLongRun(context);
    const more = 'glam = { version = "0.32", default-features = false }';
    scene.crate('older', { more, source: OWN_GLAM });
    const { hint, later } = await scene.fixes(['older'], 'two-glams');
    expect(hint).toContain('default-features = false, features = ["glam_0_32"]');
    expect(later).not.toContain('do not mix');
  });

  test('a missing capability is named with its flag and its setting, and both work', async () => {
    const source = `#[spirv(compute(threads(1)))]
      pub fn tint(#[spirv(storage_buffer, descriptor_set = 0, binding = 0)] it: &mut u64) { *it *= 3; }`;
    const args = scene.bare('wide', source);
    const { hint, stderr } = await diagnosed(scene.box, ['build', ...args], 'missing-capability');
    expect(stderr).toContain('`u64` type used without');
    expect(/pass `(.+?)`/.exec(hint)[1]).toBe('--capabilities Int64');
    await scene.builds([...args, '--capabilities', 'Int64']);
    await scene.fixes(args, 'missing-capability');
  });

  test('a shader of every stage builds after following the remedies, extensions included', async () => {
    scene.crate('stages', {
      source: `${readFileSync(join(import.meta.dirname, 'every-stage.rs'))}`,
    });
    let rounds = 0;
    for (;;) {
      const { error } = JSON.parse(
        (await scene.box.run(['--json', 'build', 'stages', '-o', 'stages'])).stdout,
      );
      if (!error) break;
      expect([error.diagnosis, ++rounds < 3], error.message).toEqual(['missing-capability', true]);
      await follow(scene.box, error.hint);
    }
    expect(validEntryPoints(scene.box.path('stages/hello.spv')).length).toBeGreaterThan(10);
  });

  test('a misspelt name gives way to the suggested one, and the backend judges an unlisted one', async () => {
    const args = scene.bare('named', PLAIN);
    for (const [flag, slip] of [
      ['--capabilities', 'int64'],
      ['--target', 'vulcan1.2'],
    ]) {
      const { hint } = await diagnosed(scene.box, ['build', ...args, flag, slip], 'unknown-name');
      await scene.builds([...args, flag, /did you mean `(.+?)`/.exec(hint)[1]]);
    }
    const unlisted = ['build', ...args, '--capabilities', 'Int88'];
    const env = { RGPU_ANY_NAME: '1' };
    const { message } = await diagnosed(scene.box, unlisted, 'unknown-name', { env });
    expect(message).toBe('this Rust-GPU does not know `Int88`');
  });

  test('a file in place of the output folder, an unknown feature, and the folder above', async () => {
    const args = scene.bare('above/shader', PLAIN);
    const manifest = readFileSync(scene.box.path('above/shader/Cargo.toml'), 'utf8');
    const named = manifest.replace('above/shader', 'below').replace('../', '../../');
    scene.box.write({
      'above/shader/Cargo.toml': `${named}\n[features]\nshadows = []\n`,
      taken: '',
    });

    const output = await diagnosed(scene.box, ['build', ...args, '-o', 'taken'], 'output-is-file');
    await scene.box.json(['build', ...args, .../`(.+)`/.exec(output.hint)[1].split(' ')]);
    const feature = await diagnosed(
      scene.box,
      ['build', ...args, '--features', 'shadow'],
      'unknown-feature',
    );
    await scene.builds([...args, '--features', /`(.+)`/.exec(feature.hint)[1]]);
    const cwd = scene.box.path('above');
    const above = await diagnosed(scene.box, ['build'], 'crate-below', { cwd });
    await scene.builds([above.hint.split('\n  ')[1], ...args.slice(1)], { cwd });
  });

  test.for([
    ['multimodule', '"yes"', 'true'],
    ['preserve_bindings', '0', 'false'],
    ['capabilities', '"Int8, Int16"', '["Int8","Int16"]'],
    ['profile', '["release"]', '"release"'],
  ])('the setting %s = %s is given the value that was meant', async ([key, slip, meant]) => {
    const write = (value: string) =>
      bareCrate(scene.box, release, key, PLAIN, `${key} = ${value}`).slice(0, 3);
    const args = write(slip);
    const { code, hint } = await scene.box.failure(['build', ...args]);
    expect([code, /`(.+)`/.exec(hint)[1]]).toEqual(['settings-invalid', meant]);
    const { status, stdout } = await scene.box.run(['doctor', ...args]);
    expect([status, stdout]).toEqual([1, expect.stringContaining(hint)]);
    await scene.builds(write(meant));
  });

  test('a crate without entry points is told what one looks like', async () => {
    const args = scene.bare('empty', 'pub fn tint() {}');
    const { hint } = await diagnosed(scene.box, ['build', ...args], 'no-entry-points');
    expect(hint).toContain('#[spirv(');
  });

  test('every private module around an entry point is named', async () => {
    const passes = `\npub(crate) mod last {\n${TINT.replace('#![no_std]', '')}}`;
    scene.crate('private', {
      source: '#![no_std]\nmod passes;\n',
      files: { 'src/passes.rs': passes },
    });
    await scene.fixes(['private'], 'private-module');
  });

  test('a crate without no_std, be it the shader or a helper', async () => {
    scene.crate('with-std', { source: TINT.replace('#![no_std]', '') });
    await scene.fixes(['with-std'], 'missing-no-std');
    scene.box.write(
      { ...emptyCrate('maths', '0.1.0'), 'src/lib.rs': 'pub fn one() -> Option<u8> { Some(1) }' },
      'maths',
    );
    await scene.fixes(
      scene.bare('helped', PLAIN, 'maths = { path = "../maths" }'),
      'missing-no-std',
    );
  });

  test('a shader in main.rs is to become the library', async () => {
    const dir = scene.crate('program', { files: { 'src/main.rs': TINT } });
    rmSync(join(dir, 'src/lib.rs'));
    await scene.fixes(['program'], 'no-library');
  });

  test('a git dependency that is out of reach is named with its address', async () => {
    const { box } = scene;
    const repository = box.write(
      { ...emptyCrate('far', '0.1.0'), 'src/lib.rs': '#![no_std]' },
      'far',
    );
    for (const args of [['init'], ['add', '.'], ['commit', '-m', 'first']])
      box.git(repository, ...args);
    // cargo keeps what it has cloned, so this test has a home of its own.
    const home = (name: string) => ({ env: { CARGO_HOME: box.path(name), CARGO_NET_RETRY: '0' } });
    const args = scene.bare('distant', PLAIN, `far = { git = "file://${repository}" }`);
    await scene.builds(args, home('first-home'));
    await box.program('mv', ['far', 'gone']);

    const { message } = await diagnosed(
      box,
      ['build', ...args],
      'dependency-unavailable',
      home('next-home'),
    );
    expect(message).toBe(`cargo cannot fetch the dependency far from file://${repository}`);
    expect((await findingOf(box, args, 'dependency-unavailable', home('next-home'))).status).toBe(
      'error',
    );
    await box.program('mv', ['gone', 'far']);
    await scene.builds(args, home('next-home'));
  });

  test("a rust-version above the compiler's is refused before compiling", async () => {
    const args = scene.bare('ahead', PLAIN);
    const manifest = readFileSync(scene.box.path('ahead/Cargo.toml'), 'utf8');
    scene.box.write({
      'ahead/Cargo.toml': manifest.replace('edition', 'rust-version = "1.200"\nedition'),
    });
    expect((await scene.fixes(args, 'manifest-too-new')).stderr).not.toContain('Compiling');
  });

  test("the user's own errors pass through whole, with no diagnosis", async () => {
    const wrong = Array.from({ length: 30 }, (_, n) => `pub const C${n}: u32 = "${n}";`).join('\n');
    const args = scene.bare('wrong', PLAIN + wrong);
    const error = await scene.box.failure(['build', ...args]);
    expect(error).not.toHaveProperty('diagnosis');
    expect(error.stderr.match(/^error\[E0308\]/gm)).toHaveLength(30);
    expect(error.stderr).toMatch(/"29"[^]*could not compile[^]*hint: fix the errors above/);
  });

  test('vendored crates build with no network and an empty cargo home, and then with a packed core', async (context) => {
    onlyInLongRun(context);
    requirePrograms(context, 'unshare');
    const box = await adoptedSandbox(release, { shared: false });
    context.onTestFinished(() => box.dispose());
    const vendor = () => box.cargo(box.path('hello'), 'vendor');
    box.write({ 'hello/.cargo/config.toml': vendor() });
    const args = ['build', 'hello', '--offline', '--no-sysroot', '-o', 'out'];
    const env = { CARGO_HOME: box.path('empty') };
    const alone = { env, under: ['unshare', '--map-root-user', '--net'] };
    const { hint } = await diagnosed(box, args, 'core-not-vendored', alone);
    // The hint runs `exec`. The bad flag keeps that from caching a `core`, which the next build must compile.
    await follow(box, hint, { env: { RUSTGPU_RUSTFLAGS: '--no-such-flag' } });
    await box.json(args, alone);
    expect(validEntryPoints(box.path('out/hello.spv'))).toEqual(ENTRY_POINTS);

    await box.json(['pack', 'hello', '--out', 'prebuilt']);
    vendor();
    rmSync(box.path('out'), { recursive: true });
    const elsewhere = { ...alone, env: { ...env, RGPU_HOME: box.path('other-cache') } };
    await box.json([...args, '--registry', './prebuilt', '--no-build'], elsewhere);
    expect(validEntryPoints(box.path('out/hello.spv'))).toEqual(ENTRY_POINTS);
  });
});

describeRelease(ALPHA, (release) => {
  const scene = sharedScene(release);
  const newestGlam = (dir: string, version = '0.34.3') =>
    scene.box.cargo(dir, 'update', 'glam@0.32.1', '--precise', version);

  test('a glam that is too new gets a command that works from outside the crate', async () => {
    newestGlam(scene.crate('newest one'));
    expect((await scene.fixes(['newest one'], 'bad-version')).stderr).not.toContain('Compiling');
  });

  test("a glam that is older than spirv-std admits is raised, and spirv-std's is lowered", async () => {
    const more = 'glam = { version = "0.29", default-features = false, features = ["libm"] }';
    newestGlam(scene.crate('old', { more, source: OWN_GLAM }));
    expect((await scene.fixes(['old'], 'bad-version')).later).not.toContain('do not mix');
  });

  test("the shader's own glam is lowered where no feature would help", async () => {
    const more = 'glam = { version = "0.34", default-features = false, features = ["u32", "f64"] }';
    newestGlam(scene.crate('own', { more, source: OWN_GLAM }));
    await scene.fixes(['own'], 'bad-version');
  });

  test('a new glam with the features that spirv-std needs gets no warning', async (context) => {
    onlyInLongRun(context);
    const more = 'glam = { version = "=0.33.1", default-features = false }';
    newestGlam(scene.crate('fine', { more, source: OWN_GLAM }), '0.33.1');
    const { hint, later } = await scene.fixes(['fine'], 'bad-version');
    expect(hint).toContain('features = ["u32", "i32", "f64"]');
    expect(later).not.toMatch(/warning.*glam/);
  });

  describe('a glam that the host holds', () => {
    async function advice(root: string) {
      const files = {
        'Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["game", "shader"]\n',
        ...under('game', emptyCrate('game', '0.1.0', '[dependencies]\nglam = "0.34"\n')),
      };
      newestGlam(scene.crate(root, { member: 'shader', files }));
      const { hint } = await diagnosed(scene.box, ['build', `${root}/shader`], 'bad-version');
      expect(hint).toMatch(/^game needs that glam/);
      return hint.split('\nor ');
    }

    test('is left behind with the workspace', async () => {
      await follow(scene.box, (await advice('left'))[0]);
      await scene.builds(['left/shader']);
    });

    test('works with a newer Rust-GPU', async (context) => {
      onlyInLongRun(context);
      await follow(scene.box, (await advice('newer'))[1]);
      const current = await adoptedSandbox(CURRENT);
      context.onTestFinished(() => current.dispose());
      const { source } = await current.json(['build', scene.box.path('newer/shader')]);
      expect(source.version).toBe(CURRENT.version);
      expect(validEntryPoints(current.path('hello.spv'))).toEqual(['tint']);
    });
  });
});

describe('Rust-GPU 0.9, whose nightly is not installed', () => {
  const workspace = '[workspace]\nresolver = "2"\nmembers = ["game", "shader"]\n';

  test.for([
    ["a sibling's edition", 'game/Cargo.toml', '2021', '2024'],
    ['the resolver', 'Cargo.toml', '"2"', '"3"'],
    ['a rust-version', 'shader/Cargo.toml', 'edition', 'rust-version = "1.72"\nedition'],
    ['the lockfile', 'Cargo.lock', 'version = 3', 'version = 4'],
  ])(
    'refuses %s, with a remedy that the cargo of Rust 1.71 accepts',
    async ([, file, from, to], context) => {
      const oldRust = join(process.env.RGPU_TEST_OLD_RUST ?? '', 'rust-1.71');
      requireThat(context, existsSync(oldRust), 'needs RGPU_TEST_OLD_RUST');
      const box = sandbox(machineRust).publish({ version: '0.9.0' });
      const cwd = box.write(
        {
          'Cargo.toml': workspace,
          ...under('game', emptyCrate('game', '0.1.0')),
          ...under('shader', emptyCrate('shader', '0.1.0', '[dependencies]\nspirv-std = "0.9"\n')),
        },
        'project',
      );
      const env = { RUSTC: programOf(oldRust, 'rustc') };
      const oldCargo = () =>
        box.program(programOf(oldRust, 'cargo'), ['check', '-p', 'shader'], { cwd, env });
      const replace = (name: string, old: string, text: string) =>
        box.write({ [name]: readFileSync(join(cwd, name), 'utf8').replace(old, text) }, 'project');
      await oldCargo();
      replace(file, from, to);
      await expect(oldCargo()).rejects.toThrow();

      const options = { cwd, env: { RGPU_TOOLCHAIN: undefined } };
      const diagnosis = file === 'Cargo.lock' ? 'lockfile-too-new' : 'manifest-too-new';
      const { message, hint } = await diagnosed(box, ['build'], diagnosis, options);
      expect(message).toContain(file);
      expect((await findingOf(box, [], diagnosis, options)).status).toBe('error');
      if (file === 'Cargo.lock') {
        const [format, rustVersion] = hint.match(/(?<=`)[\w-]+ = [^`]+/g);
        replace(file, to, format);
        replace('shader/Cargo.toml', 'edition', `${rustVersion}\nedition`);
      } else await follow(box, hint, { cwd });
      await oldCargo();
      expect((await box.failure(['build'], options)).code).toMatch(
        /consent-required|toolchain-missing/,
      );
    },
  );
});
