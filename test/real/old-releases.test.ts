// Old releases with the cargo and rustc of their time, from `.ci/install-old-rust`. Those lack
// rustc-dev, so a real backend's dependencies can be compiled, but not the backend.
import { execFile } from 'node:child_process';
import { existsSync, readFileSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { serveCrates } from '../support/crates-mirror';
import { requireThat } from '../support/programs';
import { onlyInLongRun } from '../support/real';
import { machineRust, programOf } from '../support/rust';
import { ROOT, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, markOf, writeScript } from '../support/scenes';
import { emptyCrate, standInCrate } from '../support/stand-in';

const LOCKFILES = join(ROOT, 'registry', 'lockfiles');
const { releases } = JSON.parse(readFileSync(join(ROOT, 'registry', 'releases.json'), 'utf8'));
const WITHOUT_LOCKFILE = Object.keys(releases).filter((it) => /^0\.[4-9]\./.test(it));

function oldRust(context, version) {
  const sysroot = join(process.env.RGPU_TEST_OLD_RUST ?? '', `rust-${version}`);
  const reason = 'needs RGPU_TEST_OLD_RUST, a folder that .ci/install-old-rust has filled';
  requireThat(context, process.env.RGPU_TEST_OLD_RUST && existsSync(sysroot), reason);
  return { sysroot, host: machineRust.host };
}

/** Returns a sandbox that has that Rust and no other. */
function oldBox(context, version) {
  const box = sandbox(oldRust(context, version));
  box.env.PATH = box.env.PATH.split(delimiter)
    .filter((folder) => !existsSync(join(folder, 'rustc')))
    .join(delimiter);
  return box;
}

function addModernRust(box) {
  box.write({ 'rustup/toolchains/.keep': '' });
  symlinkSync(machineRust.sysroot, box.path('rustup/toolchains', `stable-${machineRust.host}`));
}

/** Lets the sandbox reach crates.io as the machine does, but never through the git index. */
function useCratesIo(box) {
  const config = join(process.env.CARGO_HOME ?? join(homedir(), '.cargo'), 'config.toml');
  box.write({ 'cargo/config.toml': existsSync(config) ? readFileSync(config) : '' });
  const network = Object.entries(process.env).filter(([name]) =>
    /^(CARGO_HTTP_|SSL_CERT_|(HTTPS?|NO)_PROXY$)/i.test(name),
  );
  Object.assign(box.env, Object.fromEntries(network), {
    CARGO_NET_GIT_FETCH_WITH_CLI: 'true',
    GIT_ALLOW_PROTOCOL: 'file',
    CARGO_NET_RETRY: '0',
  });
}

async function lockfiles(...args) {
  const script = join(ROOT, 'scripts', 'lockfiles.mjs');
  return (await promisify(execFile)(process.execPath, [script, ...args])).stdout;
}

describe('the shipped lockfiles', () => {
  test('cover every release without one, and old cargo takes each as it is', async (context) => {
    oldRust(context, '1.62');
    const accepted = (await lockfiles('accept')).match(/^\S+(?=: accepted)/gm);
    expect(accepted).toEqual(WITHOUT_LOCKFILE);
    expect(readdirSync(LOCKFILES)).toHaveLength(accepted.length);
  });

  test("give an install the dependencies that its release's Rust compiles", async (context) => {
    onlyInLongRun(context);
    const box = oldBox(context, '1.66');
    useCratesIo(box);
    // The real cargo compiles what the install prepared, without code generation or the backend.
    const cargo = programOf(oldRust(context, '1.66').sysroot, 'cargo');
    writeScript(
      programOf(box.toolchain, 'cargo'),
      `[ "$1" = build ] || exec '${cargo}' "$@"
      while [ "$1" != --manifest-path ]; do shift; done
      cp "\${2%.toml}.lock" '${box.path('used.lock')}'
      echo 'fn main() {}' > "\${2%/*}/build.rs"
      : > "\${2%/*}/src/lib.rs"
      CXX=true AR=true CARGO_PROFILE_DEV_DEBUG=false '${cargo}' check --locked --manifest-path "$2" &&
        touch '${box.path('compiled')}'`,
    );
    // An install looks for this file to decide that the toolchain has rustc-dev.
    box.write({ 'toolchain/lib/rustlib/none/lib/librustc_middle-0.rmeta': '' });

    const { stderr } = await box.run(['install', '--rust-gpu', '0.4.0']);
    expect(existsSync(box.path('compiled')), stderr).toBe(true);
    expect(readFileSync(box.path('used.lock'))).toEqual(
      readFileSync(join(LOCKFILES, '0.4.0.lock')),
    );
  });
});

describe('old cargo', () => {
  test.for(['1.62', '1.66', '1.69'])('%s builds from a sparse mirror', async (version, context) => {
    const box = oldBox(context, version);
    addModernRust(box);
    box.publishCrate('helper', '1.0.0');
    box.publish({ dependencies: 'helper = "1"', lockfile: false });
    await serveCrates(context, box);
    expect(markOf((await box.json(['install', ...RELEASE_FLAGS])).backend.path)).toBe('0.99.0');
  });

  test.for(['1.66', '1.69'])('%s under exec needs no clone of the index', async (rust, context) => {
    const box = oldBox(context, rust);
    await box.json(['install', ...RELEASE_FLAGS, '--from-file', box.standInDylib()]);
    useCratesIo(box);
    const cwd = box.write(emptyCrate('user', '0.1.0', '[dependencies]\nlibm = "=0.2.8"'), 'user');
    const exec = ['exec', ...RELEASE_FLAGS, '--', 'cargo', 'generate-lockfile'];
    const sparse = await box.run(exec, { cwd });
    expect(sparse.status, sparse.stderr).toBe(0);

    // A user who asks for the git index gets it, and the sandbox does not let that request out.
    const refused = { status: 101, stderr: expect.stringContaining("'https' not allowed") };
    const env = { CARGO_REGISTRIES_CRATES_IO_PROTOCOL: 'git' };
    rmSync(join(cwd, 'Cargo.lock'));
    expect(await box.run(exec, { cwd, env })).toMatchObject(refused);
    box.write({ 'cargo/config.toml': '[registries.crates-io]\nprotocol = "git"\n' });
    expect(await box.run(exec, { cwd })).toMatchObject(refused);
  });

  test('is named when it cannot read a release, and a newer Rust mends that', async (context) => {
    const box = oldBox(context, '1.66');
    const files = standInCrate();
    box.publishCrate('rustc_codegen_spirv', '0.99.0', {
      ...files,
      'Cargo.toml': files['Cargo.toml'].replace('2021', '2024'),
    });
    await serveCrates(context, box);
    const { message, hint } = await box.failure(['resolve', ...RELEASE_FLAGS]);
    expect(hint).toMatch(/too old.*install a current Rust/);
    expect(message + hint).not.toContain('network');
    addModernRust(box);
    expect((await box.json(['resolve', ...RELEASE_FLAGS])).toolchain.channel).toMatch(/^nightly/);
  });

  test('is named when it has to choose versions, until there is a newer Rust', async (context) => {
    const box = oldBox(context, '1.66');
    box.commit('repo', { lockfile: false });
    const install = ['install', '--git', box.path('repo'), '--rebuild-codegen'];
    const warning = /warning: cargo 1\.66.* newest versions.*install a current Rust/;
    expect((await box.run(install)).stderr).toMatch(warning);
    addModernRust(box);
    expect(await box.run(install)).toMatchObject({
      status: 0,
      stderr: expect.not.stringMatching(warning),
    });
  });
});
