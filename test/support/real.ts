// The real tier: a toolchain that runs the real backend, that backend, and examples/hello.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { RUSTFLAGS_SEPARATOR, rustflagsFor } from '../../src/shader/flags';
import { DEFAULT_SETTINGS } from '../../src/shader/settings';
import { targetSpec } from '../../src/shader/target';
import { machineRust, programOf } from './rust';
import { BACKEND_FILE, CLI, ROOT, SHARED, Sandbox } from './sandbox';

export const RELEASE = '0.10.0-alpha.1';
export const TARGET = 'spirv-unknown-vulkan1.2';
export const ENTRY_POINTS = ['main_cs', 'main_fs', 'main_vs'];
const MINOR = 96;

/** Outlives a run, because what it holds takes minutes to make. */
export const WORK = join(ROOT, 'target', 'real-tier');
export const BUILT_CACHE = join(WORK, 'cache');
export const FROM_SOURCE = process.env.RGPU_TEST_FROM_SOURCE === '1';

export function realToolchain({ rustcDev = true } = {}) {
  const script = join(ROOT, 'scripts', 'toolchain.sh');
  const args = rustcDev ? [] : ['--no-rustc-dev'];
  return execFileSync(script, args, {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  }).trim();
}

/** A sandbox on the real toolchain and the real crates.io, with a copy of the example in `hello`. */
export function realSandbox({ rustcDev = true } = {}) {
  const box = new Sandbox({ sysroot: realToolchain({ rustcDev }), host: machineRust.host });
  for (const [name, value] of Object.entries(process.env)) {
    if (/^(SSL_CERT|CURL_CA|CARGO_(HTTP|REGISTR|NET))|_proxy$/i.test(name)) box.env[name] = value;
  }
  box.env.CARGO_HOME = process.env.CARGO_HOME ?? join(homedir(), '.cargo');
  delete box.env.CXX;
  const filter = (path: string) => !/hello[\\/](target|shaders)$/.test(path);
  cpSync(join(ROOT, 'examples', 'hello'), box.path('hello'), { recursive: true, filter });
  return box;
}

/** The backend that the real tier adopts: ready-made, or built once from source. */
export function realBackend() {
  const packed = join(SHARED, 'toolchain', `${BACKEND_FILE}.xz`);
  if (FROM_SOURCE || !existsSync(packed)) {
    const args = ['install', '--rust-gpu', RELEASE, '--toolchain', realToolchain(), '--no-sysroot'];
    const report = execFileSync(process.execPath, [CLI, ...args, '--json'], {
      env: { ...process.env, RGPU_HOME: BUILT_CACHE },
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    return JSON.parse(report).backend.path as string;
  }
  const dylib = join(WORK, BACKEND_FILE);
  if (!existsSync(dylib)) {
    // Test files run side by side.
    const staged = `${dylib}.${process.pid}`;
    mkdirSync(WORK, { recursive: true });
    writeFileSync(staged, execFileSync('xz', ['-dc', packed], { maxBuffer: 1 << 28 }));
    renameSync(staged, dylib);
  }
  return dylib;
}

/** A real sandbox whose cache holds the real backend. */
export async function adoptedSandbox(options?: { rustcDev?: boolean }) {
  const box = realSandbox(options);
  await box.json(['install', 'hello', '--from-file', realBackend()]);
  return box;
}

/** Compiles the sandbox's `hello` with plain cargo and `-Zbuild-std`, and returns the module's path. */
export function compileWithCargo(box: Sandbox, backend: string) {
  const spec = join(
    box.write({ [`${TARGET}.json`]: targetSpec(TARGET, MINOR)! }),
    `${TARGET}.json`,
  );
  const args =
    `rustc --lib --release --locked --crate-type dylib --message-format=json-render-diagnostics
    -Zbuild-std=core -Zbuild-std-features=compiler-builtins-mem -Zjson-target-spec`.split(/\s+/);
  const stdout = execFileSync(programOf(box.toolchain, 'cargo'), [...args, '--target', spec], {
    cwd: box.path('hello'),
    encoding: 'utf8',
    stdio: 'pipe',
    env: {
      ...box.env,
      RUSTC: programOf(box.toolchain, 'rustc'),
      RUSTC_BOOTSTRAP: '1',
      CARGO_ENCODED_RUSTFLAGS: rustflagsFor(backend, MINOR, DEFAULT_SETTINGS, {}).join(
        RUSTFLAGS_SEPARATOR,
      ),
    },
  });
  const result = JSON.parse(/"[^"]+\.spv\.json"/.exec(stdout)![0]);
  return JSON.parse(readFileSync(result, 'utf8')).module as string;
}

/** Has spirv-val accept the module, and returns its entry points. */
export function validEntryPoints(module: string) {
  execFileSync('spirv-val', ['--target-env', 'vulkan1.2', module], { stdio: 'pipe' });
  const listing = execFileSync('spirv-dis', [module], { encoding: 'utf8' });
  return [...listing.matchAll(/OpEntryPoint \w+ %\w+ "(.+?)"/g)].map((match) => match[1]).sort();
}
