import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, dirname, join, relative } from 'node:path';
import { describe, expect, test } from 'vitest';
import { requirePrograms, requireThat } from '../support/programs';
import { dropRustcDev, machineRust, otherRust, programOf } from '../support/rust';
import { sandbox, snapshot } from '../support/sandbox';
import {
  RELEASE_FLAGS,
  adopt,
  isWindows,
  markOf,
  sysrootCopyIn,
  writeScript,
} from '../support/scenes';
import { STAND_IN_CHANNEL, STAND_IN_VERSION, emptyCrate } from '../support/stand-in';

test("builds the crate's own release, caches it and copies it to the sysroot", async () => {
  const box = sandbox().publish().publish({ version: '0.99.1' });
  const crate = box.shaderCrate();
  const project = snapshot(crate);
  expect(await box.failure(['which', crate])).toMatchObject({ code: 'not-installed', status: 3 });
  expect(existsSync(box.home)).toBe(false);

  const { stdout, stderr } = await box.run(['install', crate, '--json']);
  const report = JSON.parse(stdout);
  expect(report).toMatchObject({
    source: { kind: 'registry', version: STAND_IN_VERSION, url: null, commit: null, path: null },
    toolchain: { commit: machineRust.commit, sysroot: box.toolchain },
    backend: { origin: 'built', sysrootPath: sysrootCopyIn(box.toolchain), tools: 'compiled' },
    pin: { channel: STAND_IN_CHANNEL, from: 'build.rs' },
  });
  expect(stderr).toMatch(/^building Rust-GPU 0\.99\.0 with compiled tools$/m);
  expect(stderr).not.toContain('\x1b');
  expect(markOf(report.backend.path)).toBe(STAND_IN_VERSION);
  expect(await box.run(['which', crate])).toMatchObject({
    stdout: `${report.backend.path}\n`,
    stderr: '',
  });
  expect(await box.json(['which', crate])).toEqual(report);
  expect(snapshot(crate)).toEqual(project);
  expect(readFileSync(join(box.home, 'CACHEDIR.TAG'), 'utf8')).toMatch(
    /^Signature: 8a477f597d28d172789f06886806bc55/,
  );

  // The stand-in backend exits when loaded. If rustc prints no LLVM version, it found that backend.
  const env = { ...box.env, RUSTC_BOOTSTRAP: '1' };
  const loaded = execFileSync(
    programOf(box.toolchain, 'rustc'),
    ['-Zcodegen-backend=spirv', '-vV'],
    { env },
  );
  expect(String(loaded)).not.toContain('LLVM');
});

test('a prerelease gets its own backend, not a later one that a caret would admit', async () => {
  const box = sandbox().publish({ version: '0.10.0-alpha.1' }).publish({ version: '0.10.0' });
  const { backend } = await box.json(['install', '--rust-gpu', '0.10.0-alpha.1']);
  expect(markOf(backend.path)).toBe('0.10.0-alpha.1');
});

test('a warm install or which starts nothing, opens no socket and writes nothing', async (context) => {
  requirePrograms(context, 'strace');
  const box = sandbox().publish();
  const crate = box.shaderCrate();
  await adopt(box);
  const calls =
    'trace=execve,connect,openat,mkdir,mkdirat,rename,renameat,renameat2,unlink,unlinkat,utimensat';
  const under = ['strace', '-f', '-o', box.path('trace'), '-e', calls];
  // The CLI has a shortcut for the plainest commands. The last one here needs the full parser.
  for (const args of [
    ['which'],
    ['install'],
    ['install', '--tools=compiled', '--registry', 'http://127.0.0.1:9'],
  ]) {
    expect((await box.run([...args, crate], { under })).status).toBe(0);
    const trace = readFileSync(box.path('trace'), 'utf8').split('\n');
    expect(trace.filter((line) => line.includes('execve('))).toHaveLength(1);
    expect(
      trace.filter((line) =>
        /O_WRONLY|O_RDWR|O_CREAT| (connect|mkdir|rename|unlink|utimens)\w*\(/.test(line),
      ),
    ).toEqual([]);
  }
});

// `--flag=value` is a spelling that only the full parser reads.
test("the CLI's shortcut and its full parser print the same", async () => {
  const box = sandbox();
  await adopt(box, '0.9.0');
  for (const args of [
    ['which'],
    ['which', '--json'],
    ['install'],
    ['install', '-q'],
    ['install', '--no-sysroot', '--json'],
  ]) {
    const [quick, full] = await Promise.all([
      box.run([...args, '--rust-gpu', '0.9.0']),
      box.run([...args, '--rust-gpu=0.9.0']),
    ]);
    expect(quick.status).toBe(0);
    expect(quick).toEqual(full);
  }
});

test('a toolchain other than the pinned one works, with a warning of one line', async () => {
  const box = sandbox().publish({
    commit: '1'.repeat(40),
    buildScript: 'assert!(std::env::var("RUSTGPU_SKIP_TOOLCHAIN_CHECK").is_ok());',
    library: '#[cfg(test)] #[feature(never_type)] fn unused() {}',
  });
  const { status, stderr } = await box.run(['install', ...RELEASE_FLAGS]);
  expect(status).toBe(0);
  expect(stderr.match(/^warning.*/gm)).toEqual([
    `warning: using ${machineRust.version}, not the pinned ${STAND_IN_CHANNEL}`,
  ]);
});

test('each kind of tools has its own entry, and without the flag either serves', async ({
  skip,
}) => {
  skip(isWindows, 'needs shell scripts');
  const box = sandbox().publish();
  for (const name of ['spirv-opt', 'spirv-val']) writeScript(box.path('tools', name), 'true');
  const env = { PATH: box.path('tools') + delimiter + box.env.PATH };
  const installed = (await box.json(['install', ...RELEASE_FLAGS, '--tools', 'auto'], { env }))
    .backend;
  expect(markOf(installed.path, 'tools')).toBe('installed');
  expect((await box.json(['install', ...RELEASE_FLAGS])).backend.key).toBe(installed.key);
  const withoutTools = { env: { PATH: box.path('nothing') } };
  expect(
    await box.failure(['which', ...RELEASE_FLAGS, '--tools', 'auto'], withoutTools),
  ).toMatchObject({ status: 3 });
  const compiled = (await box.json(['install', ...RELEASE_FLAGS, '--tools', 'compiled'])).backend;
  expect(markOf(compiled.path, 'tools')).toBe('compiled');
  expect(box.entries()).toHaveLength(2);
});

describe('the build', () => {
  test('is untouched by an outer cargo, by config files and by a workspace around the cache', async () => {
    const box = sandbox().publish({
      buildScript: `
        for name in ["CLIPPY_ARGS", "MIRI_SYSROOT", "CARGO_FEATURE_OUTER", "RGPU_REGISTRY_TOKEN"] {
            assert!(std::env::var(name).is_err(), "{name}");
        }
        assert_eq!(std::env::var("OPT_LEVEL").unwrap(), "2");
        assert_eq!(std::env::var("TARGET"), std::env::var("HOST"));`,
    });
    const hostile = `\n[build]\ntarget = "wasm32-unknown-unknown"\nrustflags = ["--no-such-flag"]
rustc-wrapper = "absent"\nrustc = "absent"\ntarget-dir = "configured"\n[profile.release]\nopt-level = 0\npanic = "abort"\n`;
    box.write({
      'cargo/config.toml': readFileSync(box.path('cargo/config.toml'), 'utf8') + hostile,
      'outer/Cargo.toml': '[workspace]\nmembers = []\n',
      'outer/.cargo/config.toml':
        '[build]\ntarget = "spirv-unknown-vulkan1.2"\n[source.crates-io]\nreplace-with = "absent"\n',
      'outer/rust-toolchain.toml': '[toolchain]\nchannel = "1.1.0"\n',
    });
    const env = {
      ...{ RUSTC: 'absent', CARGO: 'absent', RUSTUP_TOOLCHAIN: 'absent', RUSTC_WRAPPER: 'absent' },
      ...{
        RUSTC_WORKSPACE_WRAPPER: 'absent',
        RUSTFLAGS: '--bad',
        CARGO_ENCODED_RUSTFLAGS: '--bad',
      },
      ...{
        CLIPPY_ARGS: 'x',
        MIRI_SYSROOT: 'x',
        CARGO_FEATURE_OUTER: '1',
        RGPU_REGISTRY_TOKEN: 'secret',
      },
      ...{ CARGO_PROFILE_RELEASE_OPT_LEVEL: '0', CARGO_BUILD_TARGET: 'wasm32-unknown-unknown' },
      CARGO_TARGET_DIR: box.path('elsewhere'),
      RGPU_HOME: box.path('outer', 'cache é'),
    };
    const { backend } = await box.json(['install', ...RELEASE_FLAGS], {
      env,
      cwd: box.path('outer'),
    });
    expect(markOf(backend.path)).toBe(STAND_IN_VERSION);
    expect([box.path('elsewhere'), box.path('configured')].filter(existsSync)).toEqual([]);
  });

  test("leaves room below Windows' limit of 260 characters", async () => {
    const box = sandbox().publish({
      buildScript: 'println!("cargo:warning=OUT {}", std::env::var("OUT_DIR").unwrap());',
    });
    const { stderr } = await box.run(['install', ...RELEASE_FLAGS, '-v']);
    const below = relative(box.home, /OUT (.*)/.exec(stderr)[1]);
    expect(below.indexOf(machineRust.host)).toBeLessThan(45);
  });

  test('shows the cause of a failure, keeps the log and commits nothing', async () => {
    const box = sandbox().publish({ library: 'compile_error!("the real cause");' });
    const error = await box.failure(['install', ...RELEASE_FLAGS]);
    expect(error).toMatchObject({
      code: 'build-failed',
      message: expect.stringContaining('error: the real cause'),
    });
    expect(readFileSync(/full log: (.*)/.exec(error.message)[1], 'utf8')).toContain(
      'Compiling rustc_codegen_spirv',
    );
    expect(box.entries()).toEqual([]);
  });

  test('checks for the C++ compiler before anything else', async () => {
    const error = await sandbox().failure(['install', ...RELEASE_FLAGS], {
      env: { CXX: 'absent-c++' },
    });
    expect(error).toMatchObject({
      code: 'no-cxx-compiler',
      hint: expect.stringContaining('--tools installed'),
    });
  });

  test('names a missing rustc-dev before compiling', async () => {
    const box = sandbox().publish({ library: '// #![feature(rustc_private)]' });
    dropRustcDev(box.toolchain);
    const error = await box.failure(['install', ...RELEASE_FLAGS]);
    expect(error).toMatchObject({
      code: 'component-missing',
      message: expect.stringContaining('rustc-dev'),
    });
  });

  test('is run again on --rebuild-codegen, and --from-source replaces an adopted file', async () => {
    const box = sandbox().publish({ mark: 'first' });
    await adopt(box);
    const { backend } = await box.json(['install', ...RELEASE_FLAGS, '--from-source']);
    expect([backend.origin, markOf(backend.path)]).toEqual(['built', 'first']);
    box.publish({ mark: 'second' });
    await box.json(['install', ...RELEASE_FLAGS, '--rebuild-codegen']);
    expect([backend.path, backend.sysrootPath].map((it) => markOf(it))).toEqual([
      'second',
      'second',
    ]);
  });
});

describe('bad input gets its own error and leaves the cache as it was', () => {
  test.for([
    ['a folder with no crate', {}, [], 'no-crate'],
    ['a crate without spirv-std', emptyCrate('plain', '0.1.0'), [], 'no-spirv-std'],
    ['broken TOML', { 'Cargo.toml': '[package\n' }, [], 'manifest-invalid'],
    ['half a version', {}, ['--rust-gpu', '0.9'], 'usage'],
    ['a version that is TOML', {}, ['--rust-gpu', '0.9.0", path = "/'], 'usage'],
    ['two sources', {}, ['--rust-gpu', '0.9.0', '--path', '.'], 'usage'],
    ['a revision that is a git option', {}, ['--git', 'x', '--rev=--upload-pack=x'], 'usage'],
    [
      'a folder that is no toolchain',
      {},
      [...RELEASE_FLAGS, '--toolchain', './'],
      'toolchain-invalid',
    ],
    ['a folder that is no checkout', {}, ['--path', '.'], 'source-unavailable'],
  ])('%s', async ([, files, flags, code]) => {
    const box = sandbox();
    const cwd = box.write({ '.keep': '', ...files }, 'project');
    expect(await box.failure(['install', ...flags], { cwd })).toMatchObject({
      code,
      status: code === 'usage' ? 2 : 1,
    });
    expect(existsSync(box.home)).toBe(false);
  });

  test('a release that does not exist, or has no published backend', async () => {
    const box = sandbox().publish();
    expect((await box.failure(['install', '--rust-gpu', '7.0.0'])).code).toBe('source-unavailable');
    expect((await box.failure(['install', '--rust-gpu', '0.4.0-alpha.12'])).hint).toContain(
      '--git',
    );
  });

  test('a file that is no Rust dylib, or that rustc cannot load', async () => {
    const box = sandbox();
    const { backend } = await adopt(box);
    const before = snapshot(dirname(backend.path));
    const adopting = (file: string) =>
      box.failure(['install', ...RELEASE_FLAGS, '--from-file', file]);
    expect((await adopting(process.execPath)).code).toBe('not-a-rust-dylib');
    const error = await adopting(box.standInDylib('other', undefined, 'pub fn nothing() {}'));
    expect(error).toMatchObject({
      code: 'load-failed',
      message: expect.stringContaining('__rustc_codegen_backend'),
    });
    expect(snapshot(dirname(backend.path))).toEqual(before);
  });

  test('a dylib from another compiler', async (context) => {
    const other = otherRust();
    requireThat(context, other, 'needs a second Rust toolchain');
    const box = sandbox();
    const dylib = box.standInDylib('foreign', programOf(other.sysroot, 'rustc'));
    const { code, message } = await box.failure([
      'install',
      ...RELEASE_FLAGS,
      '--from-file',
      dylib,
    ]);
    expect(code).toBe('compiler-mismatch');
    expect(message).toContain(`built by:  ${other.version}\n  toolchain: ${machineRust.version}`);
    expect(existsSync(box.home)).toBe(false);
  });
});
