import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';

/** Each warning as `setting > advice`. */
const ignored = (stderr: string) =>
  [...stderr.matchAll(/unknown setting metadata\.(\S+) .*?; (.*)/g)].map(
    ([, key, advice]) => `${key} > ${advice.replace('did you mean ', '')}`,
  );

test('a setting in the wrong place gets a warning that names the right key and table', async (context) => {
  const { box, crate } = await shaderBox(
    context,
    `[package.metadata.rust-gpu]
output-dir = "assets"
biuld = { multimodule = true }
options = { release = false }
[package.metadata.rust-gpu.build]
capability = ["Int8"]
debug = true
spirv-builder-version = "0.99.0"
colour = "red"
[package.metadata.rust-gpu.install]
target = "spv1.3"
spirv-builder-verison = "0.99.0"
[package.metadata.rust_gpu.build]
multimodule = true
[package.metadata.cargo-gpu]
features = []`,
  );
  const [build, install] = ['build', 'install'].map((it) => `[package.metadata.rust-gpu.${it}]`);
  const { status, stderr } = await box.run(['build', crate, '-o', 'out']);
  expect(status).toBe(0);
  expect(ignored(stderr)).toEqual([
    `rust-gpu.output-dir > \`output-dir\` under ${build}?`,
    `rust-gpu.biuld > ${build}?`,
    `rust-gpu.options > ${build}?`,
    `rust-gpu.build.capability > \`capabilities\` under ${build}?`,
    `rust-gpu.build.debug > \`release = false\` under ${build}?`,
    `rust-gpu.build.spirv-builder-version > \`spirv-builder-version\` under ${install}?`,
    `rust-gpu.build.colour > docs/shaders.md lists the keys of ${build}`,
    `rust-gpu.install.target > \`target\` under ${build}?`,
    `rust-gpu.install.spirv-builder-verison > \`spirv-builder-version\` under ${install}?`,
    `rust_gpu.build > ${build}?`,
    `cargo-gpu.features > \`features\` under ${build}?`,
  ]);
});

test("a workspace's misplaced setting names the workspace's table, where it then works", async (context) => {
  const { box } = await shaderBox(context);
  const member = emptyCrate('a', '0.1.0', '[dependencies]\nspirv-std = "=0.99.0"');
  box.write({ ...member, 'src/lib.rs': '// entry paint' }, 'all/a');
  const build = (table: string) => {
    const manifest = `[workspace]\nmembers = ["a"]\nresolver = "2"\n${table}\nmultimodule = true`;
    return box.run(['build', box.write({ 'Cargo.toml': manifest }, 'all'), '-o', 'out']);
  };
  const { stderr } = await build('[workspace.metadata.rust-gpu]');
  expect(stderr).toContain(box.path('all/Cargo.toml'));
  const mended = await build(/\[workspace\S+\]/.exec(stderr)[0]);
  expect([ignored(mended.stderr), mended.stdout]).toEqual([
    [],
    expect.stringMatching(/paint\.spv/),
  ]);
});

test('doctor finds a misplaced setting too', async (context) => {
  const { box, crate } = await shaderBox(
    context,
    '[package.metadata.rust-gpu]\nmultimodule = true',
  );
  expect((await box.json(['doctor', crate])).findings).toContainEqual(
    expect.objectContaining({
      status: 'warning',
      remedy: 'did you mean `multimodule` under [package.metadata.rust-gpu.build]?',
    }),
  );
});

test("cargo-gpu's own settings and other tools' tables are not taken for mistakes", async (context) => {
  const { box, crate } = await shaderBox(
    context,
    `[package.metadata.rust-gpu.build]
deny_warnings = false
manifestFile = "index.json"
watch = false
[package.metadata.rust-gpu.install]
auto_install_rust_toolchain = true
[package.metadata.docs.rs]
features = []
[package.metadata.wgpu]
features = []
[package.metadata.cargo-apk]
target = "x"`,
  );
  const { status, stderr } = await box.run(['build', crate, '-o', 'out']);
  expect([status, ignored(stderr)]).toEqual([0, []]);
  expect(readFileSync(box.path('out/index.json'), 'utf8')).toContain('main_fs');
});

test('a misspelt switch of the panic strategy gets a warning', async (context) => {
  const { box, crate } = await shaderBox(
    context,
    `[package.metadata.rust-gpu.build]
shader-panic-strategy = { DebugPrintfThenExit = { print_input = true, print-backtrace = true } }`,
  );
  expect(ignored((await box.run(['build', crate, '-o', 'out'])).stderr)).toEqual([
    'rust-gpu.build.shader-panic-strategy.DebugPrintfThenExit.print_input > `print_inputs` or `print_backtrace`?',
  ]);
});

test('the panic strategy comes from the flag, else the variable, else Cargo.toml', async (context) => {
  const { box, crate, calls } = await shaderBox(
    context,
    '[package.metadata.rust-gpu.build]\npanic = "unreachable"\nshader-panic-strategy = "SilentExit"',
  );
  const strategy = async (RGPU_PANIC: string, ...flags: string[]) => {
    await box.json(['build', crate, '-o', 'out', ...flags], { env: { RGPU_PANIC } });
    const { rustflags, args } = calls('rustc').at(-1);
    return /--abort-strategy=(\S+)/.exec([...rustflags, ...args].join(' '))?.[1];
  };
  expect(await strategy('')).toBe('unreachable');
  expect(await strategy('print')).toBe('debug-printf+backtrace');
  expect(await strategy('print', '--panic', 'exit')).toBeUndefined();
  expect(await box.failure(['build', crate], { env: { RGPU_PANIC: '1' } })).toMatchObject({
    code: 'usage',
    message: 'RGPU_PANIC is "1", but must be exit, print or unreachable',
  });
});
