import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { sandbox } from '../support/sandbox';
import { shaderBox } from '../support/shader-box';
import { emptyCrate, lockfileText, under } from '../support/stand-in';

const shader = (name: string, more = '') => ({
  ...emptyCrate(name, '0.1.0', `[dependencies]\nspirv-std = "=0.99.0"\n${more}`),
  'src/lib.rs': `// entry ${name}_fs`,
});
const modulesIn = (folder: string) => readdirSync(folder).filter((it) => it.endsWith('.spv'));

test.for(['shader-crate = "sea"', 'shader_crate = "./sea/"', 'package = "sea"'])(
  "a workspace's %s chooses the crate, unless a flag or a member's folder does",
  async (setting) => {
    const box = sandbox();
    const root = box.write(
      {
        'Cargo.toml': `[workspace]\nmembers = ["s*"]\n[workspace.metadata.rust-gpu.install]\n${setting}`,
        ...under('sky', shader('sky')),
        ...under('sea', shader('sea')),
      },
      'all',
    );
    const chosen = async (...args: string[]) =>
      (await box.json(['resolve', '--offline', ...args])).chain[0];
    expect(await chosen(root)).toBe('sea 0.1.0');
    expect(await chosen(root, '-p', 'sky')).toBe('sky 0.1.0');
    expect(await chosen('all/sky')).toBe('sky 0.1.0');
  },
);

test("a program that points at a shader crate elsewhere has its settings beat that crate's", async (context) => {
  const { box } = await shaderBox(context);
  const settings = `[package.metadata.rust-gpu.install]\nshader-crate = "../sea"
    [package.metadata.rust-gpu.build]\noutput-dir = "assets"`;
  const cwd = box.write(emptyCrate('game', '0.1.0', settings), 'game');
  const own = '[package.metadata.rust-gpu.build]\noutput-dir = "unused"\nmultimodule = true';
  box.write(shader('sea', own), 'sea');
  await box.json(['build'], { cwd });
  expect(modulesIn(box.path('game/assets'))).toEqual(['sea_fs.spv']);
  expect(['sea', 'game'].map((it) => existsSync(box.path(it, 'Cargo.lock')))).toEqual([
    true,
    false,
  ]);
});

test.for([
  ['shader-crate = "nowhere"', 'settings-invalid'],
  ['shader-crate = 1', 'settings-invalid'],
  ['package = ""', 'settings-invalid'],
  ['package = "nobody"', 'package-not-found'],
])('%s is refused', async ([setting, code]) => {
  const box = sandbox();
  const crate = box.write(shader('sea', `[package.metadata.rust-gpu.install]\n${setting}`), 'sea');
  expect((await box.failure(['resolve', crate, '--offline'])).code).toBe(code);
});

test('each setting of cargo-gpu that has no effect gets one warning', async (context) => {
  const { box, crate } = await shaderBox(
    context,
    `[package.metadata.rust-gpu.build]
watch = true
path_to_crate = "x"
cargo-cmd = "check"
cargo-cmd-like-rustc = true
allow-no-artifacts = false
rustc-codegen-spirv-location = "x"
toolchainOverwrite = "x"
toolchain-rustc-version = "1.0.0"
[package.metadata.rust-gpu.install]
auto_install_rust_toolchain = true
rebuild-codegen = true
clear-target = false
build-script = true
force-overwrite-lockfiles-v4-to-v3 = true`,
  );
  const warned = async (...args: string[]) => {
    const { status, stderr } = await box.run([...args, crate]);
    expect(status).toBe(0);
    return stderr.match(/(?<=cargo-gpu's setting metadata\.rust-gpu\.)[^;]+/g);
  };
  const install = [
    ...['auto-install-rust-toolchain', 'rebuild-codegen', 'clear-target', 'build-script'],
    'force-overwrite-lockfiles-v4-to-v3',
  ].map((key) => `install.${key}`);
  const build = [
    ...['watch', 'path-to-crate', 'cargo-cmd', 'cargo-cmd-like-rustc'],
    ...['rustc-codegen-spirv-location', 'toolchain-overwrite', 'toolchain-rustc-version'],
  ].map((key) => `build.${key}`);
  expect(await warned('build', '-o', 'out')).toEqual([...install, ...build]);
  expect(await warned('install')).toEqual(install);
});

const FORCE = '--force-overwrite-lockfiles-v4-to-v3';

test(`${FORCE} is accepted where the lockfile can be read as it is`, async (context) => {
  const { box, crate } = await shaderBox(context);
  const before = readFileSync(box.path('shader/Cargo.lock'), 'utf8');
  expect(before).toContain('version = 4');
  await box.json(['build', crate, '-o', 'out', FORCE]);
  expect(readFileSync(box.path('shader/Cargo.lock'), 'utf8')).toBe(before);
});

test(`${FORCE} rewrites nothing for an old nightly, and the error says what to write`, async () => {
  const box = sandbox();
  const crate = box.write(emptyCrate('old', '0.1.0', '[dependencies]\nspirv-std = "0.9"'), 'old');
  const lockfile = lockfileText(
    ['old', '0.1.0', 'dependencies = [\n "spirv-std",\n]'],
    ['spirv-std', '0.9.0', 'source = "registry+https://github.com/rust-lang/crates.io-index"'],
  ).replace('version = 3', 'version = 4');
  writeFileSync(box.path('old/Cargo.lock'), lockfile);
  const env = { RGPU_TOOLCHAIN: undefined };
  expect(await box.failure(['build', crate, FORCE], { env })).toMatchObject({
    code: 'project-too-new',
    hint: expect.stringContaining('version = 3'),
  });
  expect(readFileSync(box.path('old/Cargo.lock'), 'utf8')).toBe(lockfile);
});
