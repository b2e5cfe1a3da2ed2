// What surrounds cargo in a shader build. test/real runs the same with the real cargo and backend.
import { existsSync, readFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { asVersion3 } from '../../src/shader/plan/lockfile';
import { snapshot } from '../support/sandbox';
import { RELEASE_FLAGS, adopt } from '../support/scenes';
import { indexCrates } from '../support/local-registry';
import { shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';

const readJson = (path: string) => JSON.parse(readFileSync(path, 'utf8'));
const valueOf = (flags: string[], prefix: string) =>
  flags.find((flag) => flag.startsWith(prefix))?.slice(prefix.length);

test("writes the module and cargo-gpu's manifest, ends with a table, and rewrites nothing unchanged", async (context) => {
  const { box, crate, backend, calls } = await shaderBox(context);
  const { stdout } = await box.run(['build', crate, '-o', 'out']);
  expect(stdout).toBe(
    `entry point   stage     bindings  file               size
main_fs       fragment  -         out/shader.spv     ${readFileSync(box.path('out/shader.spv')).length} B
sky::main_vs  fragment  -         out/shader.spv
(manifest)                        out/manifest.json
`,
  );
  expect(readJson(box.path('out/manifest.json'))).toEqual([
    { source_path: '../out/shader.spv', entry_point: 'main_fs', wgsl_entry_point: 'main_fs' },
    {
      source_path: '../out/shader.spv',
      entry_point: 'sky::main_vs',
      wgsl_entry_point: 'skymain_vs',
    },
  ]);
  const before = snapshot(box.path('out'));
  await box.json(['build', crate, '-o', 'out']);
  expect(snapshot(box.path('out'))).toEqual(before);
  expect(calls('build')).toHaveLength(1);
  const [{ rustflags, env }] = calls('rustc');
  expect(rustflags[0]).toBe(`-Zcodegen-backend=${backend.path}`);
  expect(env.CARGO_TARGET_DIR).toBe(join(crate, 'target', 'rgpu'));
  expect(readdirSync(join(box.home, 'leases'))).toEqual([]);
});

test("accepts every flag of cargo-gpu's build and hands it to rustc or cargo", async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  const flags =
    `--auto-install-rust-toolchain --no-clear-target -m index.json --debug --target spirv-unknown-spv1.5
    --no-default-features --features a --features b --deny-warnings --multimodule --spirv-metadata name-variables
    --capabilities Int8 --capabilities Int64 --extensions SPV_KHR_ray_query --relax-struct-store
    --relax-logical-pointer --relax-block-layout true --uniform-buffer-standard-layout --scalar-block-layout
    --skip-block-layout --preserve-bindings --spirv-builder-version 0.99.0 --output-dir out`.split(
      /\s+/,
    );
  box.write(
    { 'Cargo.toml': `${readFileSync(join(crate, 'Cargo.toml'))}[features]\na = []\nb = []\n` },
    'shader',
  );
  await box.json(['build', '--shader-crate', crate, ...flags], {
    env: {
      RUSTGPU_RUSTFLAGS: '-Cx  -Cy',
      RUSTGPU_CARGOFLAGS: '--locked',
      RUSTGPU_CODEGEN_ARGS: '--z',
    },
  });
  const [{ args, rustflags }] = calls('rustc');
  expect(valueOf(rustflags, '-Cllvm-args=')).toBe(
    '--module-output=multiple --spirv-metadata=name-variables --relax-struct-store --relax-logical-pointer --relax-block-layout ' +
      '--uniform-buffer-standard-layout --scalar-block-layout --skip-block-layout --preserve-bindings --z',
  );
  expect(valueOf(rustflags, '-Ctarget-feature=')).toBe('+Int8,+Int64,+ext:SPV_KHR_ray_query');
  expect(rustflags).toEqual(expect.arrayContaining(['-Dwarnings', '-Cx', '-Cy']));
  expect(args).toEqual(
    expect.arrayContaining(['--no-default-features', '--features=a', '--features=b', '--locked']),
  );
  expect(args).not.toContain('--release');
  expect(readdirSync(box.path('out'))).toEqual([
    '.rgpu-outputs',
    'index.json',
    'main_fs.spv',
    'sky-main_vs.spv',
  ]);
});

test("takes the crate's settings, under the flags", async (context) => {
  const { box, crate, calls } = await shaderBox(
    context,
    `[package.metadata.rust-gpu.build]
output_dir = "shaders"
release = false
target = "spirv-unknown-vulkan1.1"
spirv-metadata = "NameVariables"
extra-args = ["--one"]
target-dir-path = "gpu"
shader-panic-strategy = { DebugPrintfThenExit = { print_inputs = true, print_backtrace = false } }
colour = "red"`,
  );
  const { stderr } = await box.run(['build', crate, '--target', 'vulkan1.3']);
  const [{ args, rustflags, env }] = calls('rustc');
  expect(valueOf(rustflags, '-Cllvm-args=')).toBe(
    '--spirv-metadata=name-variables --abort-strategy=debug-printf+inputs --one',
  );
  expect(args.join(' ')).toMatch(/vulkan1\.3\.json/);
  expect([args.includes('--release'), env.CARGO_TARGET_DIR]).toEqual([
    false,
    join(crate, 'target', 'gpu'),
  ]);
  expect(existsSync(join(crate, 'shaders', 'shader.spv'))).toBe(true);
  expect(stderr).toContain('unknown setting metadata.rust-gpu.build.colour');
});

test('wrong settings, targets and names are refused before cargo runs', async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  expect((await box.failure(['build', crate, '--target', '../../x'])).code).toBe('target-invalid');
  expect((await box.failure(['build', crate, '--capabilities', 'Int8 -Cx'])).status).toBe(2);
  box.write(
    {
      'Cargo.toml': `${readFileSync(join(crate, 'Cargo.toml'))}[package.metadata.rust-gpu.build]\nmultimodule = "yes"`,
    },
    'shader',
  );
  expect(await box.failure(['build', crate])).toMatchObject({
    code: 'settings-invalid',
    message: expect.stringContaining('multimodule'),
  });
  expect(calls('build')).toEqual([]);
});

test('check and clippy write nothing, and a compile error passes through', async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  await box.json(['check', crate, '-o', 'out']);
  await box.json(['clippy', crate, '-o', 'out', '--', '-D', 'warnings']);
  expect([calls('check').length, calls('clippy')[0].args.slice(-3)]).toEqual([
    1,
    ['--', '-D', 'warnings'],
  ]);
  box.write({ 'shader/src/lib.rs': 'BROKEN' });
  const error = await box.failure(['build', crate, '-o', 'out']);
  expect(error).toMatchObject({
    code: 'compile-failed',
    status: 1,
    stderr: expect.stringMatching(/^error: the shader is broken$/m),
  });
  expect(existsSync(box.path('out'))).toBe(false);
});

test('a crash of the backend offers a plain build, after which the shader compiles', async (context) => {
  const { box, crate } = await shaderBox(context);
  box.write({ 'shader/src/lib.rs': '// CRASH entry main' });
  const { diagnosis, hint } = await box.failure(['build', crate]);
  expect(diagnosis).toBe('backend-crashed');
  await box.json(/`rgpu-toolchain (.*)`/.exec(hint)![1].split(' '));
  expect((await box.json(['build', crate])).entryPoints).toHaveLength(1);
});

test.for([
  ['error: failed to write: No space left on device (os error 28)', 'disk-full', /disk is full/],
  ['error: could not compile (signal: 9, SIGKILL: kill)', 'compile-failed', /out of memory/],
] as const)('"%s" is not blamed on the code', async ([output, code, hint], context) => {
  const { box, crate } = await shaderBox(context);
  box.write({ 'shader/src/lib.rs': `// FAIL WITH ${output}` });
  expect(await box.failure(['build', crate])).toMatchObject({
    code,
    hint: expect.stringMatching(hint),
  });
});

describe('core', () => {
  test('is kept per flags and profile, built once by many, and not at all on --build-std', async (context) => {
    const { box, crate, calls } = await shaderBox(context);
    await box.json(['build', crate, '--build-std']);
    expect([calls('build').length, calls('rustc')[0].args.includes('-Zbuild-std=core')]).toEqual([
      0,
      true,
    ]);
    await Promise.all(
      [[], ['--multimodule'], ['--deny-warnings'], []].map((flags) =>
        box.json(['build', crate, ...flags]),
      ),
    );
    expect(calls('build')).toHaveLength(1);
    await box.json(['build', crate, '--debug']);
    await box.json(['build', crate, '--capabilities', 'Int8']);
    box.write(
      {
        'Cargo.toml': `${readFileSync(join(crate, 'Cargo.toml'))}[profile.release]\nopt-level = "s"`,
      },
      'shader',
    );
    await box.json(['build', crate]);
    expect(
      new Set(
        calls('rustc')
          .slice(1)
          .map(({ rustflags }) => valueOf(rustflags, '--sysroot=')),
      ).size,
    ).toBe(4);
  });

  test('keeps an rmeta exactly when its rlib lacks that metadata', async (context) => {
    const { box, crate } = await shaderBox(context);
    await box.json(['build', crate]);
    const files = readdirSync(join(box.home, 'cores'), { recursive: true, withFileTypes: true });
    const libraries = files.map(({ name }) => name).filter((name) => /\.r(lib|meta)$/.test(name));
    expect(libraries.sort()).toEqual([
      'libbuiltins-0.rlib',
      'libbuiltins-0.rmeta',
      'libcore-0.rlib',
    ]);
  });

  test('comes along with a prebuilt', async (context) => {
    const { box, crate, calls } = await shaderBox(context);
    await box.json(['install', crate, '--target', 'vulkan1.2']);
    await box.json(['pack', crate, '--out', 'registry']);
    await box.json(['build', crate, '--registry', 'registry', '--no-build'], {
      env: { RGPU_HOME: box.path('fresh') },
    });
    expect(calls('build')).toHaveLength(1);
    expect(valueOf(calls('rustc')[0].rustflags, '--sysroot=')).toContain(box.path('fresh'));
  });

  test('of a replaced backend is not used', async (context) => {
    const { box, crate, calls, backend } = await shaderBox(context);
    await box.json(['build', crate]);
    await box.json(['install', ...RELEASE_FLAGS, '--from-file', box.standInDylib('other')]);
    await box.json(['build', crate]);
    expect([
      calls('build').length,
      readdirSync(join(box.home, 'cores', backend.key)).length,
    ]).toEqual([2, 1]);
  });

  test('needs rust-src, which is noticed before cargo runs', async (context) => {
    const { box, crate, calls } = await shaderBox(context);
    rmSync(box.path('toolchain/lib/rustlib/src'), { recursive: true });
    expect(await box.failure(['build', crate])).toMatchObject({
      code: 'component-missing',
      message: expect.stringContaining('rust-src'),
    });
    expect(calls('build')).toEqual([]);
  });
});

describe('known-bad dependencies', () => {
  async function withGlam(context, requirement = '>=0.30') {
    const scene = await shaderBox(context);
    for (const version of ['0.30.0', '0.32.1', '0.34.0']) scene.box.publishCrate('glam', version);
    scene.box.publishCrate(
      'spirv-std',
      '0.10.0-alpha.1',
      emptyCrate('spirv-std', '0.10.0-alpha.1', `[dependencies]\nglam = "${requirement}"`),
    );
    indexCrates(scene.box);
    await adopt(scene.box, '0.10.0-alpha.1');
    return scene.box;
  }

  test('are refused with the command that fixes them, and no file changes', async (context) => {
    const box = await withGlam(context);
    const crate = box.shaderCrate('bad', '"=0.10.0-alpha.1"');
    const locked = statSync(join(crate, 'Cargo.lock')).mtimeMs;
    const command = /glam 0\.34\.0.*\nhint: run `cargo (.*)`/.exec(
      (await box.run(['build', crate])).stderr,
    )[1];
    expect(statSync(join(crate, 'Cargo.lock')).mtimeMs).toBe(locked);
    box.cargo(box.root, ...command.split(' '));
    expect((await box.run(['build', crate])).stderr).not.toContain('glam');
  });

  test('include two versions of glam', async (context) => {
    const box = await withGlam(context, '>=0.30, <0.33');
    const crate = box.shaderCrate('two', '"=0.10.0-alpha.1"', 'glam = "0.30"');
    const command = /glam 0\.30\.0 and 0\.32\.1.*run `cargo (.*)`/.exec(
      (await box.run(['build', crate])).stderr,
    )[1];
    box.cargo(box.root, ...command.split(' '));
    expect((await box.run(['build', crate])).stderr).not.toContain('glam');
  });

  test('are avoided in a first lockfile, from which the backend is then chosen', async (context) => {
    const box = await withGlam(context);
    const crate = box.shaderCrate('unlocked', '">=0.10.0-alpha.1, <0.11"');
    rmSync(join(crate, 'Cargo.lock'));
    const { stdout, stderr } = await box.run(['build', crate, '--json']);
    expect(JSON.parse(stdout).source.version).toBe('0.10.0-alpha.1');
    expect(readFileSync(join(crate, 'Cargo.lock'), 'utf8')).toContain(
      'name = "glam"\nversion = "0.32.1"',
    );
    expect(stderr).not.toMatch(/glam|no Cargo\.lock/);
  });

  test('a first lockfile for an old nightly is in format 3', () => {
    const lockfile = (version, branch) =>
      `version = ${version}\n\nsource = "git+https://example.invalid/a%20b?branch=${branch}#01"\n`;
    expect(asVersion3(lockfile(4, 'fix%2Fit'))).toBe(lockfile(3, 'fix/it'));
  });
});

test("--build-script prints only cargo's directives, and writes to OUT_DIR", async (context) => {
  const { box, crate, backend } = await shaderBox(context);
  box.write({ 'src/lib.rs': 'mod sky; // entry main', 'src/sky.rs': '' }, 'shader');
  const { stdout } = await box.run(['build', crate, '--build-script'], {
    env: { OUT_DIR: box.path('out dir') },
  });
  const lines = stdout.trimEnd().split('\n');
  expect(lines.filter((line) => !line.startsWith('cargo:'))).toEqual([]);
  const inputs = [
    backend.path,
    ...['Cargo.lock', 'Cargo.toml', 'src/lib.rs', 'src/sky.rs'].map((name) => join(crate, name)),
  ];
  expect(lines).toEqual(
    expect.arrayContaining([
      ...inputs.map((path) => `cargo:rerun-if-changed=${path}`),
      `cargo:rustc-env=shader.spv=${box.path('out dir', 'shader.spv')}`,
    ]),
  );
});

test("a wrapper is overruled only where a config file names one, sparing cargo's memory of rustc", async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  await box.json(['build', crate], { env: { RUSTC_WRAPPER: 'absent' } });
  box.write({ 'shader/.cargo/config.toml': 'build.rustc-wrapper = "absent"' });
  await box.json(['build', crate]);
  expect(calls('rustc').map(({ env }) => env.RUSTC_WRAPPER)).toEqual([undefined, '']);
});
