// Tests the diagnoses that need no real backend. test/real/remedies.test.ts follows each remedy
// until a real module compiles.
import { readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { releases } from '../../registry/releases.json';
import { build } from '../../src/index';
import { minorOfChannel } from '../../src/model/compiler';
import { explainCoreFailure } from '../../src/diagnose/after';
import { Transcript } from '../../src/diagnose/transcript';
import { platformNamed } from '../../src/support/platform';
import { parseCompilerMessage } from '../../src/toolchain/cargo-output';
import { requirePrograms } from '../support/programs';
import { diagnosed, findingOf, follow } from '../support/remedy';
import { sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, markOf } from '../support/scenes';
import { shaderBox } from '../support/shader-box';
import { emptyCrate, lockfileText, standInCrate, under } from '../support/stand-in';

describe('a name', () => {
  test('that the backend refuses as a target is named when core fails', async () => {
    const lines = [
      'error: target `spirv-unknown-vulkan1.9` not supported by `rustc_codegen_spirv`',
    ];
    expect(await explainCoreFailure('spirv-unknown-vulkan1.9', lines, null, null)).toMatchObject({
      code: 'build-failed',
      diagnosis: 'unknown-name',
      hint: expect.stringContaining('`vulkan1.4`'),
    });
  });

  test.for([
    [['build', '--capabilities', 'Int88'], '`Int8`'],
    [['check', '--capabilities', 'int64'], '`Int64`'],
    [['install', '--target', 'vulkan1.9'], '`vulkan1.4`'],
    [['env', '--target', 'wgsl'], '`naga-wgsl`'],
    [['env', '--target', 'bogus'], 'show targets'],
  ])('that is a typo is refused before anything is installed: %s', async ([args, suggestion]) => {
    const box = sandbox().publish();
    const { hint } = await diagnosed(box, [...args, ...RELEASE_FLAGS], 'unknown-name');
    expect([hint.includes(suggestion), box.entries()]).toEqual([true, []]);
  });

  test('that may be newer than our lists, or an older spelling, reaches the backend', async (context) => {
    const { box, crate, calls } = await shaderBox(context);
    const names = [
      '--capabilities',
      'TimeTravelKHR,StorageUniform16',
      '--extensions',
      'SPV_KHR_ray_qery',
    ];
    const { status, stderr } = await box.run([
      'build',
      crate,
      '--target',
      'vulkan1.2-spv1.6',
      ...names,
    ]);
    expect([status, stderr.match(/(?<=warning: `)\w+/g)]).toEqual([
      0,
      ['TimeTravelKHR', 'SPV_KHR_ray_qery'],
    ]);
    await box.json(['build', crate, '--capabilities', 'Int128'], { env: { RGPU_ANY_NAME: '1' } });
    expect(JSON.stringify(calls('rustc'))).toMatch(/\+TimeTravelKHR.*\+Int128/);
  });
});

test('doctor fails for settings that a build refuses, and goes on with the other checks', async (context) => {
  const { box, crate } = await shaderBox(
    context,
    '[package.metadata.rust-gpu.build]\nmultimodule = "yes"',
  );
  const { status, stdout } = await box.run(['doctor', crate]);
  expect(status).toBe(1);
  expect(stdout).toMatch(
    /^error +dependencies: .*multimodule.* must be true or false[^]*^ok +backend/m,
  );

  const manifest = readFileSync(join(crate, 'Cargo.toml'), 'utf8');
  box.write({
    'shader/Cargo.toml': manifest.replace('multimodule = "yes"', 'capabilities = ["int8"]'),
  });
  expect(await findingOf(box, [crate], 'unknown-name')).toMatchObject({ status: 'error' });
});

test('a missing folder gets the hint to name another, with or without a source', async (context) => {
  const { box, crate } = await shaderBox(context);
  for (const flags of [[], RELEASE_FLAGS]) {
    const { code, hint } = await box.failure(['build', 'shadre', ...flags]);
    expect([code, hint]).toEqual(['no-crate', "name the shader crate's folder"]);
    await box.json(['build', crate, ...flags]);
  }
});

test('before there is a lockfile, a git dependency out of reach fails build and doctor alike', async (context) => {
  const { box } = await shaderBox(context);
  const far = `far = { git = "${pathToFileURL(box.path('absent'))}" }`;
  const options = { env: { CARGO_NET_RETRY: '0' } };
  for (const [name, requirement] of Object.entries({ exact: '=0.99.0', open: '0.99' })) {
    box.write(
      emptyCrate(name, '0.1.0', `[dependencies]\nspirv-std = "${requirement}"\n${far}`),
      name,
    );
    const { code } = await diagnosed(box, ['build', name], 'dependency-unavailable', options);
    const { status } = await findingOf(box, [name], 'dependency-unavailable', options);
    expect([code, status]).toEqual(['unresolved', 'error']);
  }
});

test("the library's errors and warnings carry the diagnosis beside the code", async (context) => {
  const { box, crate } = await shaderBox(context);
  const options = { dir: crate, cwd: box.root, env: box.env };
  await expect(build({ ...options, features: ['absent'] })).rejects.toMatchObject({
    code: 'compile-failed',
    diagnosis: 'unknown-feature',
  });

  const entry = '#[spirv(fragment)] pub fn f() {}';
  const source = `// entry main
    /* mod commented { ${entry} } */ const TEXT: &str = "mod quoted { #[spirv(vertex)] }"; const C: char = '{';
    pub mod open { ${entry} }
    #[cfg(test)] mod tests { ${entry} }
    mod shared { ${entry} } pub use shared::*;
    mod helpers { pub fn g() {} }
    mod hidden { ${entry} }`;
  box.write({ 'shader/src/lib.rs': source });
  const events = [];
  await build({ ...options, onProgress: (event) => events.push(event) });
  expect(events.filter((it) => it.diagnosis)).toEqual([
    {
      type: 'warning',
      diagnosis: 'private-module',
      message: expect.stringMatching(
        /^an entry point .*; write `pub mod hidden` at shader.src.lib\.rs:7$/,
      ),
    },
  ]);
});

test('above several crates, or in a host that has its shader inside, they are listed', async () => {
  const box = sandbox().publish();
  for (const name of ['game/gpu/sky', 'game/target/copy', 'sea']) box.shaderCrate(`all/${name}`);
  box.write(emptyCrate('game', '0.1.0'), 'all/game');
  const listed = async (dir: string) => {
    const { code, hint } = await diagnosed(box, ['install'], 'crate-below', { cwd: box.path(dir) });
    return [code, ...hint.split('\n  ').slice(1)];
  };
  expect(await listed('all')).toEqual(['no-crate', 'sea', join('game', 'gpu', 'sky')]);
  await diagnosed(box, ['build', 'all', ...RELEASE_FLAGS], 'crate-below');
  expect(await listed('all/game')).toEqual(['no-spirv-std', join('gpu', 'sky')]);
});

test("the glams of spirv-std's unused features are not taken for a mix, and an inherited entry is changed in the workspace", async () => {
  const box = sandbox();
  const source = 'source = "registry+https://github.com/rust-lang/crates.io-index"';
  const needs = (...names: string[]) =>
    `dependencies = [\n${names.map((it) => ` "${it}",\n`).join('')}]`;
  const shader =
    '[dependencies]\nglam = "0.32"\nspirv-std = { workspace = true, features = ["bytemuck"] }\n';
  const cwd = box.write(
    {
      'Cargo.toml':
        '[workspace]\nresolver = "2"\nmembers = ["sky"]\n[workspace.dependencies]\nspirv-std = "0.11"\n',
      ...under('sky', emptyCrate('sky', '0.1.0', shader)),
      'Cargo.lock': lockfileText(
        ...['0.30.9', '0.32.1', '0.34.1'].map((it): [string, string, string] => [
          'glam',
          it,
          source,
        ]),
        ['sky', '0.1.0', needs('glam 0.32.1', 'spirv-std')],
        ['spirv-std', '0.11.0', `${source}\n${needs('glam 0.30.9', 'glam 0.32.1', 'glam 0.34.1')}`],
      ),
    },
    'project',
  );
  const mixes = async () =>
    JSON.parse((await box.run(['doctor', '--json'], { cwd })).stdout).findings.filter(
      (it) => it.diagnosis === 'two-glams',
    );
  const [{ message, remedy }] = await mixes();
  expect(message).toContain('glam 0.32.1 and 0.34.1');
  expect(remedy).toContain(
    'spirv-std = { version = "0.11", default-features = false, features = ["glam_0_32"] }',
  );
  await follow(box, remedy, { cwd });
  expect(await mixes()).toEqual([]);
});

test('a backend that cannot load is blamed, when compiling core or the crate, and is repaired', async (context) => {
  const { box, crate, backend } = await shaderBox(context);
  await box.json(['build', crate]);
  // The damaged file keeps its size, so that only loading it reveals the damage.
  const bytes = readFileSync(backend.path);
  truncateSync(backend.path, 64);
  truncateSync(backend.path, bytes.length);
  box.write({ 'shader/src/lib.rs': 'BROKEN' });
  const { code, hint } = await diagnosed(box, ['build', crate], 'backend-unloadable');
  expect(code).toBe('compile-failed');

  const real = sandbox();
  real.useCache(box.home);
  rmSync(real.path('toolchain/lib/rustlib/src'), { force: true });
  real.write({ 'toolchain/lib/rustlib/src/rust/library/core/src/lib.rs': '' });
  const core = await diagnosed(
    real,
    ['install', ...RELEASE_FLAGS, '--target', 'spv1.3'],
    'backend-unloadable',
  );
  expect([core.code, core.hint]).toEqual(['build-failed', hint]);

  await follow(box, hint);
  box.write({ 'shader/src/lib.rs': '// entry main' });
  await box.json(['build', crate]);
});

test("when SPIRV-Tools' C++ does not compile, installed tools are offered, and work", async (context) => {
  requirePrograms(context, 'spirv-opt', 'spirv-val');
  const box = sandbox();
  box.publishCrate('spirv-tools-sys', '0.1.0', {
    ...emptyCrate('spirv-tools-sys', '0.1.0'),
    'build.rs': 'fn main() { panic!("c++: error: no member named `uint32_t`") }',
  });
  const files = standInCrate({
    dependencies: 'spirv-tools-sys = { version = "0.1", optional = true }',
    lockfile: false,
  });
  const manifest = String(files['Cargo.toml']).replace(
    'use-compiled-tools = []',
    'use-compiled-tools = ["spirv-tools-sys"]',
  );
  box.publishCrate('rustc_codegen_spirv', '0.99.0', { ...files, 'Cargo.toml': manifest });
  const { code, hint } = await diagnosed(box, ['install', ...RELEASE_FLAGS], 'cxx-failed');
  expect(code).toBe('build-failed');
  const { backend } = await box.json([
    'install',
    ...RELEASE_FLAGS,
    .../`(.+?)`/.exec(hint)[1].split(' '),
  ]);
  expect([backend.tools, markOf(backend.path)]).toEqual(['installed', '0.99.0']);
});

describe("cargo's messages", () => {
  const message = (id: string, rendered: string) =>
    JSON.stringify({
      reason: 'compiler-message',
      package_id: id,
      manifest_path: `/${id.length}/Cargo.toml`,
      message: { level: 'error', rendered },
    });

  test.for([
    'sky 0.1.0 (path+file:///a/sky)',
    'path+file:///a/sky#0.1.0',
    'path+file:///a/b#sky@0.1.0',
    'git+https://example.invalid/sky?branch=a/b#0.1.0',
  ])('name their crate in every form of id: %s', (id) => {
    expect(parseCompilerMessage(message(id, 'x')).crate).toMatchObject({
      name: 'sky',
      version: '0.1.0',
    });
  });

  test("about a dependency are all shown, before cargo's final lines, when the cause is unknown", () => {
    const shown = [];
    const transcript = new Transcript(undefined, {
      report: ({ text }) => shown.push(text),
    } as never);
    transcript.onLine('error: could not compile `far`');
    for (const text of ['one', 'two'])
      transcript.onMessage(message('registry+x#far@1.0.0', `${text}\n`));
    transcript.onMessage(message('path+file:///sky#0.1.0', 'own\n'));
    expect(shown).toEqual(['own']);
    transcript.release();
    expect(shown).toEqual(['own', 'one', 'two', 'error: could not compile `far`']);
  });
});

test.for([
  ['0.4.0', 66],
  ['0.8.0', 70],
  ['0.9.0', 71],
  ['0.10.0-alpha.1', 96],
  ['0.11.0', 99],
])('the nightly of Rust-GPU %s is Rust 1.%i', ([release, minor]) => {
  expect(minorOfChannel(releases[release].channel, 'older')).toBe(minor);
});

test('a path in a suggested command stays one word', () => {
  const quoted = (system: string) =>
    ['a/b.toml', 'a b', "$it's"].map(platformNamed(system).quoteWord);
  expect(quoted('linux')).toEqual(['a/b.toml', "'a b'", `'$it'\\''s'`]);
  expect(quoted('win32')).toEqual(['a/b.toml', '"a b"', `'$it''s'`]);
});
