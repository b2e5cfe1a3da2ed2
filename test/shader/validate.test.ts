// Tests how `--validate` chooses, caches and runs its checkers. The real checker's source is compiled,
// but against a mock of naga. test/real/refusals.test.ts uses the real naga and the real Dawn.
import { existsSync, readFileSync, readdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { diagnosed } from '../support/remedy';
import { type Sandbox, snapshot } from '../support/sandbox';
import { shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';

/** This naga refuses a module that contains `REFUSE`, and panics on one that contains `PANIC`. */
const MOCK_NAGA = `
#[derive(Debug)] pub struct Error;
impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result { f.write_str("no good") }
}
impl std::error::Error for Error {}
impl Error {
    pub fn labels(&self) -> std::option::IntoIter<(Span, ())> { None.into_iter() }
    pub fn spans(&self) -> std::option::IntoIter<(Span, ())> { None.into_iter() }
}
pub struct Span;
impl Span { pub fn to_range(self) -> Option<std::ops::Range<usize>> { None } }
pub struct Module;
pub struct Flags;
impl Flags { pub fn all() -> Self { Flags } pub fn empty() -> Self { Flags } }
#[derive(Default)]
pub struct Options { pub adjust_coordinate_space: bool, pub strict_capabilities: bool }
pub struct Frontend(Vec<u8>);
impl Frontend {
    pub fn new(words: impl Iterator<Item = u32>, _: &Options) -> Self {
        Frontend(words.flat_map(u32::to_le_bytes).collect())
    }
    pub fn parse(self) -> Result<Module, Error> { parse_str(&String::from_utf8_lossy(&self.0)) }
}
pub fn parse_str(text: &str) -> Result<Module, Error> {
    assert!(!text.contains("PANIC"), "out of cheese");
    if text.contains("REFUSE") || text.ends_with('(') { Err(Error) } else { Ok(Module) }
}
pub fn write_string(_: &Module, _: &(), _: Flags) -> Result<String, Error> { Ok("translated".into()) }
pub struct Validator;
impl Validator {
    pub fn new(_: Flags, _: Flags) -> Self { Validator }
    pub fn validate(&self, _: &Module) -> Result<(), Error> { Ok(()) }
}
pub mod valid { pub use crate::{Flags as Capabilities, Flags as ValidationFlags, Validator}; }
pub mod front { pub use crate as spv; pub use crate as wgsl; }
pub mod back { pub mod wgsl { pub use crate::{write_string, Flags as WriterFlags}; } }
`;

const BUILD = ['build', 'shader', '-o', 'out'];
const WGPU = [...BUILD, '--validate', 'wgpu'];
const ENTRY = '// entry main_fs\n';

function publishNaga(box: Sandbox, version: string, source = MOCK_NAGA) {
  const features = '[features]\nspv-in = []\nwgsl-in = []\nwgsl-out = []';
  box.publishCrate('naga', version, {
    ...emptyCrate('naga', version, features),
    'src/lib.rs': source,
  });
}

/** Makes the shader's workspace lock wgpu with this version of naga. */
function lockWgpu(box: Sandbox, version: string) {
  const wgpu = emptyCrate('wgpu', version, `[dependencies]\nnaga = "=${version}"`);
  box.publishCrate('wgpu', version, wgpu);
  const dependency = `[target.'cfg(not(target_arch = "spirv"))'.dependencies]\nwgpu = "=${version}"`;
  box.shaderCrate('shader', undefined, dependency);
  box.write({ 'shader/src/lib.rs': `#![no_std]\n${ENTRY}` });
}

async function nagaBox(context: TestContext) {
  const { box } = await shaderBox(context);
  for (const version of ['0.14.0', '24.0.0', '25.0.0']) publishNaga(box, version);
  const versions = async () => (await box.json(['list'])).checkers.map((it) => it.version);
  return { box, versions };
}

describe('--validate wgpu', () => {
  test("uses the lockfile's naga or else the newest, and compiles each once", async (context) => {
    const { box, versions } = await nagaBox(context);
    expect((await box.run(WGPU)).stderr).toContain('compiling naga 25.0.0');
    const again = await box.run([...WGPU, '-v']);
    expect([again.status, again.stderr]).toEqual([
      0,
      expect.not.stringMatching(/naga 25|lockfile --/),
    ]);

    lockWgpu(box, '24.0.0');
    await box.json(WGPU);
    expect(await versions()).toEqual(['24.0.0', '25.0.0']);

    lockWgpu(box, '0.14.0');
    expect((await box.failure(WGPU)).message).toMatch(/has naga 0\.14\.0, and the oldest/);
  });

  test('a refusal or a panic fails the build, and leaves the old outputs', async (context) => {
    const { box } = await nagaBox(context);
    await box.json(WGPU);
    const before = snapshot(box.path('out'));
    box.write({ 'shader/src/lib.rs': `${ENTRY}// REFUSE` });
    const refusal = await diagnosed(box, WGPU, 'naga-refused');
    expect(refusal.message).toBe('wgpu cannot load shader\n  = naga 25.0.0 says: no good');
    box.write({ 'shader/src/lib.rs': `${ENTRY}// PANIC` });
    const panic = await diagnosed(box, WGPU, 'naga-panicked');
    expect(panic.message).toMatch(/naga 25\.0\.0 panicked at src.lib\.rs:\d+:\d+: out of cheese$/);
    expect(snapshot(box.path('out'))).toEqual(before);
  });

  test('verify finds a damaged checker, and uninstall and prune remove one', async (context) => {
    const { box, versions } = await nagaBox(context);
    await box.json(WGPU);
    const [{ key, path }] = (await box.json(['list'])).checkers;
    expect((await box.run(['list'])).stdout).toContain(key);
    utimesSync(path, 0, 0);
    const { removed } = await box.json(['prune', '--dry-run', '--max-size', '0']);
    expect(removed.filter((it) => it.path === path)).toMatchObject([
      { reason: 'unused for over 30 days' },
    ]);
    await box.json(WGPU);
    expect((await box.json(['prune'])).removed).toEqual([]);
    const program = join(path, 'naga-checker');
    writeFileSync(program, '#!/bin/sh\n#'.padEnd(readFileSync(program).length));
    expect((await box.failure(WGPU)).hint).toBe('run `rgpu-toolchain verify --repair`');
    expect((await box.failure(['verify'])).code).toBe('cache-damaged');
    await box.json(['verify', '--repair']);
    await box.json(WGPU);

    await box.json(['uninstall', key]);
    expect(await versions()).toEqual([]);
    await box.json(WGPU);
    rmSync(program);
    expect((await box.json(['prune'])).removed).toMatchObject([{ key, reason: 'damaged' }]);
  });

  test("a shader's errors do not wait for the checker, which leaves nothing behind", async (context) => {
    const { box, versions } = await nagaBox(context);
    box.write({
      'crates/naga-25.0.0/build.rs': 'fn main() { loop { std::thread::park() } }',
      'shader/src/lib.rs': 'BROKEN',
    });
    expect((await box.failure(WGPU)).message).toContain('the shader is broken');
    expect([await versions(), readdirSync(join(box.home, 'tmp'))]).toEqual([[], []]);
  });

  test('doctor runs it only where wgpu is locked, and only warns if it cannot', async (context) => {
    const { box, versions } = await nagaBox(context);
    const trial = async () =>
      JSON.parse((await box.run(['doctor', 'shader', '--json'])).stdout)
        .findings.filter(({ check }) => check === 'compile')
        .at(-1);
    box.write({ 'shader/src/lib.rs': `#![no_std]\n${ENTRY}// REFUSE` });
    await box.json(BUILD);
    expect([(await trial()).status, await versions()]).toEqual(['ok', []]);

    lockWgpu(box, '24.0.0');
    expect(await trial()).toMatchObject({
      status: 'ok',
      message: 'shader passes `--validate wgpu`',
    });
    box.write({ 'shader/src/lib.rs': `#![no_std]\n${ENTRY}// REFUSE` });
    expect(await trial()).toMatchObject({ status: 'error', diagnosis: 'naga-refused' });

    publishNaga(box, '26.0.0', '');
    lockWgpu(box, '26.0.0');
    expect(await trial()).toMatchObject({
      status: 'warning',
      message: expect.stringContaining('could not build the checker for naga 26.0.0'),
    });
    expect((await box.failure(WGPU)).hint).toContain('leave `wgpu` out of --validate');
  });
});

describe('--validate browser', () => {
  const BROWSER = [...BUILD, '--validate', 'browser', '--target', 'naga-wgsl'];

  /** A mock of the package `webgpu`, which refuses every module with `message` if there is one. */
  const mockDawn = (message?: string) => ({
    'package.json': '{ "name": "webgpu", "type": "module", "main": "index.js" }',
    'index.js': `const messages = ${JSON.stringify(message ? [{ type: 'error', message, lineNum: 1 }] : [])};
      const device = {
        pushErrorScope() {},
        createShaderModule: () => ({ getCompilationInfo: async () => ({ messages }) }),
      };
      const adapter = { features: [], requestDevice: async () => device };
      export const create = () => ({ requestAdapter: async () => adapter });`,
  });

  async function boxWithoutDawn(context: TestContext) {
    const { box, versions } = await nagaBox(context);
    const hasDawn = (bin: string) => existsSync(join(dirname(bin), 'lib/node_modules/webgpu'));
    const bins = box.env.PATH.split(delimiter).filter((it) => !hasDawn(it));
    Object.assign(box.env, { PATH: bins.join(delimiter), npm_config_prefix: box.path('npm') });
    return { box, versions };
  }

  test("says how to get Dawn, finds npm's global one, and prefers the project's", async (context) => {
    const { box } = await boxWithoutDawn(context);
    const { hint } = await diagnosed(box, BROWSER, 'dawn-missing');
    expect([hint, existsSync(box.path('out'))]).toEqual([
      expect.stringContaining('`npm install --global webgpu`'),
      false,
    ]);
    box.write(mockDawn(), 'npm/lib/node_modules/webgpu');
    await box.json(BROWSER);

    box.write(mockDawn('too fancy'), 'shader/node_modules/webgpu');
    expect((await diagnosed(box, BROWSER, 'browser-refused')).message).toMatch(
      /Dawn says: too fancy\n.*line 1 of the WGSL: fn function_\(\) \{$/,
    );
    box.write({ 'index.js': 'throw new Error("wrong glibc")' }, 'shader/node_modules/webgpu');
    expect((await box.failure(BROWSER)).message).toMatch(/does not run\n.*wrong glibc/);
  });

  test('has naga translate SPIR-V, unless the same run also writes WGSL', async (context) => {
    const { box, versions } = await boxWithoutDawn(context);
    box.write(mockDawn(), 'node_modules/webgpu');
    await box.json([...BROWSER, '--target', 'vulkan1.2']);
    expect(await versions()).toEqual([]);
    box.write(mockDawn('no'), 'node_modules/webgpu');
    const { message } = await box.failure([...BUILD, '--validate', 'browser']);
    expect(message).toMatch(/of the WGSL: translated$/);
  });
});
