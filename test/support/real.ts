// The real tier: a toolchain that runs the real backend, that backend, and examples/hello.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { lock } from 'proper-lockfile';
import { describe, test } from 'vitest';
import {
  ALPHA,
  CURRENT,
  RELEASES,
  WORK,
  realBackend,
  realToolchain,
  whyUnavailable,
} from '../../scripts/bench/releases.mjs';
import { requireThat } from './programs';
import { dropRustcDev, machineRust } from './rust';
import { ROOT, Sandbox } from './sandbox';

export { ALPHA, CURRENT, RELEASES, realBackend };
export type Release = typeof CURRENT;

export const TARGET = 'spirv-unknown-vulkan1.2';
export const ENTRY_POINTS = ['main_cs', 'main_fs', 'main_vs'];

/** A suite on one release. Where that cannot run, one skipped test says why. */
export function describeRelease(release: Release, suite: (release: Release) => void) {
  describe(`Rust-GPU ${release.version}`, () => {
    const reason = whyUnavailable(release);
    if (reason) test('has a toolchain', (context) => requireThat(context, false, reason));
    else suite(release);
  });
}

export function describeEachRelease(suite: (release: Release) => void) {
  for (const release of RELEASES) describeRelease(release, suite);
}

/** Copies examples/hello to `folder`, on the release's spirv-std. */
export function copyExample(folder: string, release = CURRENT) {
  const example = join(ROOT, 'examples', 'hello');
  const locked = release === ALPHA ? join(ROOT, 'test', 'real', 'alpha') : example;
  const manifest = readFileSync(join(example, 'Cargo.toml'), 'utf8');
  cpSync(join(example, 'src'), join(folder, 'src'), { recursive: true });
  cpSync(join(locked, 'Cargo.lock'), join(folder, 'Cargo.lock'));
  writeFileSync(join(folder, 'Cargo.toml'), manifest.replace(CURRENT.version, release.version));
  return folder;
}

/** A sandbox on the real toolchain and the real crates.io, with a copy of the example in `hello`. */
export function realSandbox(release = CURRENT, { rustcDev = true } = {}) {
  const box = new Sandbox({ sysroot: realToolchain(release), host: machineRust.host });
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
 * A real sandbox whose cache holds the real backend. The cache is shared between test files and
 * runs, and `hello/target/rgpu` starts with the example's dependencies compiled. A test that
 * changes or counts what is cached passes `shared: false`, and gets the backend alone.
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
    // Adopting again would have cargo compile everything again.
    const isAdopted = (await box.run(['which', 'hello'])).status === 0;
    await box.json(isAdopted ? ['install', 'hello'] : adopt);
    const seed = copyExample(join(warm, 'hello'), release);
    await box.json(['build', seed, '-o', join(seed, 'out')]);
    // With the files' exact times, which cargo goes by.
    await box.program('cp', ['-a', join(seed, 'target'), box.path('hello')]);
  } finally {
    await unlock();
  }
  // Newer than the seed's module, so that the sandbox compiles its own.
  copyExample(box.path('hello'), release);
  return box;
}

export function disassemble(module: string) {
  return execFileSync('spirv-dis', [module], { encoding: 'utf8', maxBuffer: 1 << 26 });
}

/** Has spirv-val accept the module, and returns its entry points. */
export function validEntryPoints(module: string, ...switches: string[]) {
  execFileSync('spirv-val', ['--target-env', 'vulkan1.2', ...switches, module], { stdio: 'pipe' });
  const listing = disassemble(module);
  return [...listing.matchAll(/OpEntryPoint \w+ %\w+ "(.+?)"/g)].map((match) => match[1]).sort();
}
