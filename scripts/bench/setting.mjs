// Sets up a folder in which rgpu-toolchain and cargo-gpu have the same toolchain, the same backend
// and a copy of the example.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { cargoGpuEnvironment, fillCargoGpuCache, makeRustupHome } from './cargo-gpu.mjs';
import { ROOT, realBackend } from './releases.mjs';

export const ours = (...args) => [process.execPath, join(ROOT, 'dist', 'cli.cjs'), ...args];
export const theirs = (command, crate, ...args) => [
  ...['cargo', 'gpu', command],
  ...['--shader-crate', crate, ...args],
];

export class Bench {
  constructor(options) {
    this.options = options;
    this.folder = resolve(options.keep ?? fs.mkdtempSync(join(tmpdir(), 'rgpu-bench-')));
  }

  path(...parts) {
    return join(this.folder, ...parts);
  }

  remove(name) {
    fs.rmSync(this.path(name), { recursive: true, force: true });
  }

  /** Runs a command that must succeed. Returns its output and how many milliseconds it took. */
  run([program, ...args], env = {}) {
    const options = { cwd: this.folder, env: { ...this.env, ...env }, maxBuffer: 1 << 28 };
    const start = performance.now();
    const { status, stdout, stderr, error } = spawnSync(program, args, options);
    const ms = performance.now() - start;
    if (status === 0) return { ms, stdout: String(stdout), stderr: String(stderr) };
    throw new Error(`${program} ${args.join(' ')}\n${error ?? String(stderr).slice(-4000)}`);
  }

  copyExample(name) {
    this.remove(name);
    for (const item of ['Cargo.toml', 'Cargo.lock', 'src'])
      fs.cpSync(join(ROOT, 'examples', 'hello', item), this.path(name, item), { recursive: true });
    return name;
  }

  setUp() {
    const { backend, 'rustup-home': given } = this.options;
    if (given && !backend)
      throw new Error('with --rustup-home, give the --backend that its nightly built');
    this.backend = backend ? resolve(backend) : realBackend();
    fs.mkdirSync(this.folder, { recursive: true });
    // Node would parse the extra certificates at every start, and an ordinary user has none of the
    // other variables.
    const isLeftOut = (name) =>
      /^(NODE_EXTRA_CA_CERTS$|RUSTC_BOOTSTRAP$|npm_|RGPU_|RUSTGPU_)/.test(name);
    const rustupHome = given ? resolve(given) : makeRustupHome(this.path('rustup'));
    this.env = {
      ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !isLeftOut(name))),
      ...cargoGpuEnvironment(rustupHome, this.path('their-cache')),
      RGPU_HOME: this.path('our-cache'),
    };
    fillCargoGpuCache(this.path('their-cache'), this.backend);
    this.run(['cargo', 'gpu', '--version']);
    this.run(ours('install', this.copyExample('hello'), '--from-file', this.backend));
  }

  tearDown() {
    if (!this.options.keep) this.remove('.');
  }
}
