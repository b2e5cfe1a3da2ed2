// Sandboxes and checks for the tests of the real backend. Each sandbox has a toolchain that can run
// that backend, and a copy of examples/hello.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { lock } from 'proper-lockfile';
import { type TestContext, describe, test } from 'vitest';
import {
  ALPHA,
  CURRENT,
  RELEASES,
  WORK,
  realBackend,
  realToolchain,
  whyUnavailable,
} from '../../scripts/bench/releases.mjs';
import { programPath } from './daemons';
import { requireThat } from './programs';
import { dropRustcDev, machineRust } from './rust';
import { ROOT, Sandbox } from './sandbox';
import { emptyCrate } from './stand-in';

export { ALPHA, CURRENT, RELEASES, realBackend };
export type Release = typeof CURRENT;

export const TARGET = 'spirv-unknown-vulkan1.2';
export const ENTRY_POINTS = ['main_cs', 'main_fs', 'main_vs'];

/** The capabilities and extensions that test/real/every-stage.rs needs. */
export const EVERY_STAGE_FLAGS = [
  ...['--capabilities', 'Geometry,Tessellation,MeshShadingEXT,RayTracingKHR,GroupNonUniform'],
  ...['--capabilities', 'GroupNonUniformArithmetic,GroupNonUniformShuffle'],
  ...['--extensions', 'SPV_EXT_mesh_shader,SPV_KHR_ray_tracing'],
];

type Suite = (release: Release) => void;

/**
 * Runs a suite on one release. If its toolchain or a program is missing, a skipped test says so.
 */
export function describeRelease(release: Release, suite: Suite, programs: string[] = []) {
  describe(`Rust-GPU ${release.version}`, () => {
    const missing = ['spirv-val', 'spirv-dis', ...programs].find((name) => !programPath(name));
    const reason = whyUnavailable(release) ?? (missing && `needs ${missing}`);
    if (reason) test('has what it needs', (context) => requireThat(context, false, reason));
    else suite(release);
  });
}

export function describeEachRelease(suite: Suite, programs?: string[]) {
  for (const release of RELEASES) describeRelease(release, suite, programs);
}

/** Copies examples/hello to `folder`, and makes it depend on the release's spirv-std. */
export function copyExample(folder: string, release = CURRENT) {
  const example = join(ROOT, 'examples', 'hello');
  const locked = release === ALPHA ? join(ROOT, 'test', 'real', 'alpha') : example;
  const manifest = readFileSync(join(example, 'Cargo.toml'), 'utf8');
  cpSync(join(example, 'src'), join(folder, 'src'), { recursive: true });
  cpSync(join(locked, 'Cargo.lock'), join(folder, 'Cargo.lock'));
  writeFileSync(join(folder, 'Cargo.toml'), manifest.replace(CURRENT.version, release.version));
  return folder;
}

/**
 * A sandbox on the real toolchain and the real crates.io, with a copy of the example in `hello`.
 * The current release finds its pinned nightly in rustup, as it does for users. The alpha's
 * toolchain is named by RGPU_TOOLCHAIN, because the test data has only a stable compiler for it.
 */
export function realSandbox(release = CURRENT, { rustcDev = true } = {}) {
  const rust = { sysroot: realToolchain(release), host: machineRust.host };
  const box = new Sandbox(rust, release === CURRENT ? release.channel : undefined);
  if (!rustcDev) dropRustcDev(box.toolchain);
  for (const [name, value] of Object.entries(process.env)) {
    if (/^(SSL_CERT|CURL_CA|CARGO_(HTTP|REGISTR|NET))|_proxy$/i.test(name)) box.env[name] = value;
  }
  box.env.CARGO_HOME = process.env.CARGO_HOME ?? join(homedir(), '.cargo');
  delete box.env.CXX;
  copyExample(box.path('hello'), release);
  return box;
}

/**
 * A real sandbox whose cache holds the real backend, installed with `--from-file`. That cache is
 * shared between test files and runs, and also holds `core` and the example's dependencies. A test
 * that changes or counts what is cached passes `shared: false`, and gets a cache with only the
 * backend.
 */
export async function adoptedSandbox(release = CURRENT, { shared = true } = {}) {
  const box = realSandbox(release);
  const adopt = ['install', 'hello', '--from-file', realBackend(release)];
  if (!shared) return box.json(adopt).then(() => box);

  const warm = join(WORK, 'warm', release.version);
  mkdirSync(warm, { recursive: true });
  box.useCache(join(warm, 'cache'));
  const retries = { forever: true, minTimeout: 500, maxTimeout: 500 };
  const unlock = await lock(warm, { stale: 120_000, retries });
  try {
    // A second `--from-file` would replace the backend while other tests are using it.
    const isAdopted = (await box.run(['which', 'hello'])).status === 0;
    await box.json(isAdopted ? ['install', 'hello'] : adopt);
    const seed = copyExample(join(warm, 'hello'), release);
    await box.json(['build', seed, '-o', join(seed, 'out')]);
  } finally {
    await unlock();
  }
  return box;
}

/** Where test/real/from-source.test.ts leaves the backend that the `fast` recipe has compiled. */
export const FROM_SOURCE_CACHE = join(WORK, 'from-source');

/**
 * A real sandbox that uses `FROM_SOURCE_CACHE`. The sandbox, but not that cache, goes when the test
 * ends.
 */
export async function fastBackendSandbox(context: TestContext) {
  const box = realSandbox();
  context.onTestFinished(() => box.dispose());
  box.useCache(FROM_SOURCE_CACHE);
  const isBuilt = (await box.run(['which', 'hello'])).status === 0;
  requireThat(context, isBuilt, 'needs the backend that `npm run test:real -- from-source` builds');
  return box;
}

const PRELUDE = `#![no_std]
#[panic_handler] fn panic(_: &core::panic::PanicInfo) -> ! { loop {} }
`;

/**
 * Returns a crate root that needs no spirv-std, by expanding `#[spirv(…)]` as that crate's macro
 * would.
 */
export function bareShader(source: string, release = CURRENT, prelude = PRELUDE) {
  const attribute = `spirv_v${release.version.split('.', 2).join('_')}`;
  return prelude + source.replaceAll('#[spirv(', `#[rust_gpu::${attribute}(`);
}

/** Writes a crate whose spirv-std is empty, and returns the arguments that compile it. */
export function bareCrate(
  box: Sandbox,
  release: Release,
  name: string,
  source: string,
  settings = '',
) {
  const manifest = `[package]\nname = "${name}"\nversion = "0.1.0"\nedition = "2021"
    [dependencies]\nspirv-std = { path = "../spirv-std" }
    [package.metadata.rust-gpu.build]\n${settings}\n[workspace]`;
  box.write(
    { ...emptyCrate('spirv-std', release.version), 'src/lib.rs': '#![no_std]' },
    'spirv-std',
  );
  box.write({ 'Cargo.toml': manifest, 'src/lib.rs': bareShader(source, release) }, name);
  return [name, '--rust-gpu', release.version, '-o', `${name}-out`];
}

/** Returns the source of a fragment entry point, which a test can append to the example. */
export const fragment = (name: string) =>
  `\n#[spirv(fragment)]\npub fn ${name}(output: &mut Vec4) { *output = Vec4::ONE; }\n`;

export function disassemble(module: string) {
  return execFileSync('spirv-dis', [module], { encoding: 'utf8', maxBuffer: 1 << 26 });
}

/** Has spirv-val accept the module, and returns its entry points. */
export function validEntryPoints(module: string, ...switches: string[]) {
  execFileSync('spirv-val', ['--target-env', 'vulkan1.2', ...switches, module], { stdio: 'pipe' });
  const listing = disassemble(module);
  return [...listing.matchAll(/OpEntryPoint \w+ %\w+ "(.+?)"/g)].map((match) => match[1]).sort();
}

/** Skips a test without RGPU_TEST_LONG=1. It is for slow tests that mostly repeat a cheaper one. */
export function onlyInLongRun({ skip }: Pick<TestContext, 'skip'>, isCostly = true) {
  skip(isCostly && process.env.RGPU_TEST_LONG !== '1', 'takes long; set RGPU_TEST_LONG=1');
}
