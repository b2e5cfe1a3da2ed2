// `build --check` and the setting `bindings`. test/real/publishing.test.ts has the real backend.
import { appendFileSync, cpSync, existsSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { relative } from 'node:path';
import { type TestContext, expect, test } from 'vitest';
import { build } from '../../src/index';
import { snapshot } from '../support/sandbox';
import { shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';

const TABLE = '[package.metadata.rust-gpu.build]';
const SETTINGS = `${TABLE}\noutput-dir = "out"\nbindings = "gen/shader.rs"\nmultimodule = true`;

test('--check lists what would be added, changed and removed, and writes nothing', async (context) => {
  const { box, crate } = await shaderBox(context, SETTINGS);
  const env = { TMPDIR: box.write({ '.keep': '' }, 'temporary') };
  box.write({ 'shader/src/lib.rs': '// entry kept\n// entry old\n' });
  await box.json(['build', 'shader']);
  box.write({ 'shader/src/lib.rs': '// entry kept\n// entry new\n' });
  const before = snapshot(crate);

  const { status, stdout, stderr } = await box.run(['build', '--check', '--json'], {
    cwd: crate,
    env,
  });
  const { error, changes } = JSON.parse(stdout);
  expect([status, error.code]).toEqual([1, 'outputs-stale']);
  expect(changes.map((it) => `${it.change} ${relative(crate, it.path)}`)).toEqual([
    'changed out/kept.spv',
    'added out/new.spv',
    'changed gen/shader.rs',
    'changed out/manifest.json',
    'removed out/old.spv',
  ]);
  expect(stderr).toMatch(/5 outputs are out of date\n +changed +out\/kept.spv\n +added /);
  const options = { dir: crate, env: box.env, check: true };
  await expect(build(options)).rejects.toMatchObject({ code: 'outputs-stale', changes });
  expect(snapshot(crate)).toEqual(before);
  expect(readdirSync(env.TMPDIR)).toEqual(['.keep']);

  expect(error.hint).toContain('without --check');
  await box.json(['build', 'shader']);
  expect(await build(options)).toMatchObject({ changes: [] });
});

test('--check passes on a clone at another path, and leaves its lockfile alone', async (context) => {
  const { box, crate } = await shaderBox(context, SETTINGS);
  await box.json(['build', 'shader']);
  const clone = box.path('else', 'where');
  const filter = (path: string) => !/(target|\.rgpu-outputs)$/.test(path);
  cpSync(crate, clone, { recursive: true, filter });
  rmSync(crate, { recursive: true });
  const before = snapshot(clone);
  expect(await box.run(['build', clone, '--check'])).toMatchObject({
    status: 0,
    stdout: 'the outputs are up to date\n',
  });
  expect(snapshot(clone)).toEqual(before);

  const lockfile = `${clone}/Cargo.lock`;
  const locked = readFileSync(lockfile, 'utf8');
  box.publishCrate('extra', '1.0.0');
  appendFileSync(`${clone}/Cargo.toml`, '\n[dependencies.extra]\nversion = "1"\n');
  const refused = { status: 1, code: 'unresolved', hint: expect.stringMatching(/without --check/) };
  expect(await box.failure(['build', clone, '--check'])).toMatchObject(refused);
  expect(readFileSync(lockfile, 'utf8')).toBe(locked);
  rmSync(lockfile);
  expect(await box.failure(['build', clone, '--check'])).toMatchObject(refused);
  expect(existsSync(lockfile)).toBe(false);
  await box.json(['build', clone]);
  await box.json(['build', clone, '--check']);
});

async function workspace(context: TestContext, root: string, members: Record<string, string>) {
  const { box } = await shaderBox(context);
  const names = JSON.stringify(Object.keys(members));
  box.write({ 'ws/Cargo.toml': `[workspace]\nresolver = "2"\nmembers = ${names}\n${root}` });
  const writeMember = (name: string, settings: string) => {
    const manifest = `[dependencies]\nspirv-std = "=0.99.0"\n${TABLE}\n${settings}`;
    const source = `#![no_std]\n// entry ${name}_fs\n`;
    box.write({ ...emptyCrate(name, '0.1.0', manifest), 'src/lib.rs': source }, `ws/${name}`);
  };
  for (const [name, settings] of Object.entries(members)) writeMember(name, settings);
  const bindingsOf = async (...flags: string[]) =>
    (await box.json(['build', 'ws', '-o', 'out', ...flags])).files
      .filter((path: string) => path.endsWith('.rs'))
      .map((path: string) => relative(box.root, path));
  return { box, writeMember, bindingsOf };
}

test('the setting `bindings` starts at its manifest, and the flag overrides it', async (context) => {
  const root = '[workspace.metadata.rust-gpu.build]\nbindings = "gen/all.rs"';
  const { box, bindingsOf } = await workspace(context, root, { sea: '', sky: 'bindings = "b.rs"' });
  expect(await bindingsOf()).toEqual(['ws/gen/sea/all.rs', 'ws/sky/b.rs']);
  expect(await bindingsOf('--bindings', 'f.rs')).toEqual(['sea/f.rs', 'sky/f.rs']);

  for (const file of ['ws/gen/sea/all.rs', 'ws/sky/b.rs']) appendFileSync(box.path(file), '//');
  const { message } = await box.failure(['build', 'ws', '-o', 'out', '--check']);
  expect(message).toMatch(/^2 outputs.*\n.*ws\/gen\/sea\/all.rs\n.*ws\/sky\/b.rs$/);
});

test('two packages cannot name one bindings file', async (context) => {
  const same = 'bindings = "../b.rs"';
  const { box, writeMember, bindingsOf } = await workspace(context, '', { sea: same, sky: same });
  expect(await box.failure(['build', 'ws', '-o', 'out'])).toMatchObject({ code: 'output-clash' });
  writeMember('sky', 'bindings = "../sky.rs"');
  expect(await bindingsOf()).toEqual(['ws/b.rs', 'ws/sky.rs']);
});

test('a build script gets bindings in OUT_DIR, and refreshes those of the setting', async (context) => {
  const { box } = await shaderBox(context, `${TABLE}\nbindings = "shader.bindings.rs"`);
  const env = { OUT_DIR: box.path('out') };
  const { stdout } = await box.run(['build', 'shader', '--build-script'], { env });
  const [inOutDir, own] = ['out', 'shader'].map((it) => box.path(it, 'shader.bindings.rs'));
  expect(stdout).toContain(`cargo:rustc-env=shader.bindings.rs=${inOutDir}\n`);
  expect(readFileSync(own, 'utf8')).toBe(readFileSync(inOutDir, 'utf8'));
});
