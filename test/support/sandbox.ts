// Runs the built CLI in a temporary folder, so that a test never touches the real cache or
// toolchains. A stand-in is a small mock of the Rust-GPU backend, which stand-in.ts generates.
import { execFileSync, spawn } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { NO_SERVER, addDefaultToolchain } from '../../scripts/bench/releases.mjs';
import { dylibName } from '../../src/support/platform';
import { runProgram } from './daemons';
import { cloneToolchain, copyRustupRecords, machineRust, programOf } from './rust';
import {
  type Files,
  STAND_IN_VERSION,
  type StandIn,
  emptyCrate,
  standInCheckout,
  standInCrate,
} from './stand-in';

export { testData } from '../../scripts/bench/releases.mjs';

export const ROOT = join(import.meta.dirname, '..', '..');
export const CLI = join(ROOT, 'dist', 'cli.cjs');
export const BACKEND_FILE = dylibName('rustc_codegen_spirv');

/** Linkers and the system need these variables. The rest of the real environment is left out. */
const PASSED_ON =
  /^(SYSTEM(ROOT|DRIVE)|WINDIR|COMSPEC|PATHEXT|PROGRAM\w+.*|TE?MP|DEVELOPER_DIR|SDKROOT)$/i;

export type Env = Record<string, string | undefined>;

export interface RunOptions {
  /** These variables override the sandbox's own, and `undefined` removes one. */
  env?: Env;
  cwd?: string;
  /** Arguments for Node itself. */
  node?: string[];
  /** A program to run Node under, with its arguments. */
  under?: string[];
  cli?: string;
  /** A program to start in place of Node and the CLI. */
  executable?: string;
}

export interface Result {
  status: number | null;
  signal: string | null;
  stdout: string;
  stderr: string;
}

/**
 * A temporary folder in which the built CLI has its own cache, cargo home, rustup home and
 * toolchain, and a folder in place of crates.io. One from `sandbox()` is removed after the test,
 * and one from `new Sandbox()` when you call `dispose()`.
 */
export class Sandbox {
  readonly root = realpathSync(mkdtempSync(join(tmpdir(), 'rgpu-')));
  home = this.path('cache');
  readonly toolchain: string;
  readonly env: Env;

  /**
   * The sandbox's toolchain is a clone of `rust`. Given a `channel`, the sandbox's rustup lists the
   * clone under that name, and has the machine's Rust as its default. Otherwise RGPU_TOOLCHAIN
   * names the clone, and rustup has no toolchain.
   */
  constructor(rust: { sysroot: string; host: string } = machineRust, channel?: string) {
    const folder = channel ? join('rustup', 'toolchains', `${channel}-${rust.host}`) : 'toolchain';
    this.toolchain = cloneToolchain(this.path(folder), rust);
    if (channel) {
      copyRustupRecords(this.toolchain, rust.sysroot);
      addDefaultToolchain(this.path('rustup'), machineRust);
    }
    this.env = {
      ...Object.fromEntries(Object.entries(process.env).filter(([name]) => PASSED_ON.test(name))),
      PATH: [dirname(process.execPath), process.env.PATH].join(delimiter),
      HOME: this.path('user'),
      USERPROFILE: this.path('user'),
      CARGO_HOME: this.path('cargo'),
      RUSTUP_HOME: this.path('rustup'),
      RUSTUP_AUTO_INSTALL: '0',
      RUSTUP_DIST_SERVER: NO_SERVER,
      RGPU_HOME: this.home,
      ...(!channel && { RGPU_TOOLCHAIN: this.toolchain }),
      // An install checks that a C++ compiler exists. The stand-in has no C++, so any program
      // passes.
      CXX: process.execPath,
      GIT_CONFIG_NOSYSTEM: '1',
    };
    this.write({
      'user/.gitconfig':
        '[user]\nname = test\nemail = test@example.invalid\n[init]\ndefaultBranch = main\n',
      'crates/.keep': '',
      'cargo/config.toml': `[source.crates-io]
replace-with = "folder"
[source.folder]
directory = ${JSON.stringify(this.path('crates'))}
`,
    });
  }

  path(...parts: string[]) {
    return join(this.root, ...parts);
  }

  /**
   * Makes the CLI use `folder` as its cache. A folder outside the sandbox is not removed with it.
   */
  useCache(folder: string) {
    this.home = this.env.RGPU_HOME = folder;
  }

  /** Writes files into a folder of the sandbox, and returns that folder's path. */
  write(files: Files, folder = '') {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(this.path(folder, name)), { recursive: true });
      writeFileSync(this.path(folder, name), content);
    }
    return this.path(folder);
  }

  publishCrate(name: string, version: string, files = emptyCrate(name, version)) {
    this.write({ ...files, '.cargo-checksum.json': '{"files":{}}' }, `crates/${name}-${version}`);
  }

  /** Puts a release of spirv-std and the stand-in backend on this sandbox's crates.io. */
  publish(standIn: StandIn = {}) {
    const { version = STAND_IN_VERSION } = standIn;
    this.publishCrate('rustc_codegen_spirv', version, standInCrate(standIn));
    this.publishCrate('spirv-std', version);
    return this;
  }

  /**
   * Writes a shader crate and has real cargo lock it. `dependency` is the TOML value for spirv-std.
   */
  shaderCrate(folder = 'shader', dependency = `"=${STAND_IN_VERSION}"`, more = '') {
    const manifest = `[dependencies]\nspirv-std = ${dependency}\n${more}`;
    const dir = this.write(emptyCrate('shader', '0.1.0', manifest), folder);
    this.cargo(dir, 'generate-lockfile');
    return dir;
  }

  cargo(cwd: string, ...args: string[]) {
    const env = { ...this.env, RUSTC: programOf(this.toolchain, 'rustc') };
    return execFileSync(programOf(this.toolchain, 'cargo'), args, {
      cwd,
      env,
      encoding: 'utf8',
      stdio: 'pipe',
    });
  }

  /** Runs any other program in the sandbox, requires success, and returns its stdout. */
  program(name: string, args: string[], options: { env?: Env; cwd?: string; input?: string } = {}) {
    return runProgram(name, args, {
      cwd: this.root,
      ...options,
      env: { ...this.env, ...options.env },
    });
  }

  git(cwd: string, ...args: string[]) {
    return execFileSync('git', args, {
      cwd,
      env: this.env,
      encoding: 'utf8',
      stdio: 'pipe',
    }).trim();
  }

  /** Commits a stand-in Rust-GPU to the repository in `folder`, and returns the commit. */
  commit(folder: string, standIn: StandIn = {}, more: Files = {}) {
    const dir = this.write({ ...standInCheckout(standIn), ...more }, folder);
    this.git(dir, 'init', '--quiet');
    this.git(dir, 'add', '--all');
    this.git(dir, 'commit', '--quiet', '--allow-empty', '--message=revision');
    return this.git(dir, 'rev-parse', 'HEAD');
  }

  /** Compiles a stand-in with rustc alone, for `--from-file`. */
  standInDylib(mark = 'file', rustc = programOf(this.toolchain, 'rustc'), source?: string) {
    const dir = this.write(
      { 'lib.rs': source ?? standInCrate({ mark })['src/lib.rs']! },
      `dylib-${mark}`,
    );
    const args = [
      'lib.rs',
      '--crate-type=dylib',
      '--crate-name=rustc_codegen_spirv',
      '-Cstrip=symbols',
    ];
    execFileSync(rustc, args, { cwd: dir, env: this.env, stdio: 'pipe' });
    return join(dir, BACKEND_FILE);
  }

  /**
   * Starts the CLI without waiting for it. `output` grows while it runs, and `done` gives the
   * result.
   */
  start(
    args: string[],
    { env, cwd = this.root, node = [], under = [], cli = CLI, executable }: RunOptions = {},
  ) {
    const ours = executable ? [executable] : [process.execPath, ...node, cli];
    const [program, ...rest] = [...under, ...ours, ...args];
    const child = spawn(program!, rest, {
      cwd,
      env: { ...this.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const output = { stdout: '', stderr: '' };
    child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
    const done = new Promise<Result>((resolve, reject) =>
      child
        .on('error', reject)
        .on('close', (status, signal) => resolve({ status, signal, ...output })),
    );
    return { child, output, done };
  }

  run(args: string[], options?: RunOptions) {
    return this.start(args, options).done;
  }

  /** Runs with `--json`, requires success, and returns the document. */
  async json(args: string[], options?: RunOptions) {
    const { status, stdout, stderr } = await this.run(['--json', ...args], options);
    if (status !== 0) throw new Error(`${args.join(' ')} exited with ${status}\n${stderr}`);
    return JSON.parse(stdout);
  }

  /** Runs with `--json`, requires a failure with a remedy and no stack trace, and returns it. */
  async failure(args: string[], options?: RunOptions) {
    const { status, stdout, stderr } = await this.run(['--json', ...args], options);
    const error = status === 0 ? undefined : JSON.parse(stdout).error;
    if (!error?.hint || /^\s+at .*:\d+/m.test(stderr)) {
      throw new Error(`${args.join(' ')} did not fail cleanly (${status})\n${stdout}${stderr}`);
    }
    return { ...(error as { code: string; message: string; hint: string }), status, stderr };
  }

  /** The folders of the cached backends, without those that are still being installed. */
  entries(home = this.home) {
    const backends = join(home, 'backends');
    if (!existsSync(backends)) return [];
    return readdirSync(backends).flatMap((compiler) =>
      readdirSync(join(backends, compiler))
        .filter((name) => !name.startsWith('.'))
        .map((name) => join(backends, compiler, name)),
    );
  }

  dispose() {
    rmSync(this.root, { recursive: true, force: true, maxRetries: 5 });
  }
}

export function sandbox(rust?: { sysroot: string; host: string }) {
  const box = new Sandbox(rust);
  onTestFinished(() => box.dispose());
  return box;
}

/**
 * Lists every path under `folder` with its size and time. Two equal lists show that nothing was
 * written.
 */
export function snapshot(folder: string) {
  if (!existsSync(folder)) return null;
  return ['', ...(readdirSync(folder, { recursive: true }) as string[]).sort()].map((name) => {
    const { size, mtimeMs } = statSync(join(folder, name));
    return `${name} ${size} ${mtimeMs}`;
  });
}
