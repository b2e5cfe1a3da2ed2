// Sets up a new Wine prefix with Windows' Node, and users who have folders on its drive C.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { findProgram } from '../../src/support/environment';
import { isInside } from '../../src/support/read';
import { requireThat } from '../support/programs';
import { machineRust, programOf } from '../support/rust';
import { type Env, ROOT } from '../support/sandbox';
import type { Files } from '../support/stand-in';

export const HOST = 'x86_64-pc-windows-msvc';

/** Debian keeps Wine's own programs off PATH. */
const wineProgram = (name: string) =>
  findProgram(name, { PATH: `/usr/lib/wine:${process.env.PATH}` });
const WINE = wineProgram('wine64') ?? wineProgram('wine');
const SERVER = wineProgram('wineserver64') ?? wineProgram('wineserver');
const NODE = process.env.RGPU_TEST_WINDOWS_NODE;

export class Windows {
  readonly root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'rgpu-wine-')));
  readonly drive = join(this.root, 'prefix', 'drive_c');
  readonly env = {
    HOME: this.root,
    USER: 'user',
    LC_ALL: 'C.UTF-8',
    WINEPREFIX: dirname(this.drive),
    WINEDEBUG: '-all',
    // Without this setting, Wine would offer to download .NET and a browser engine, and start a
    // desktop that inherits rustc's pipes and so keeps it waiting.
    WINEDLLOVERRIDES: 'mscoree,mshtml,winemenubuilder.exe,explorer.exe=d',
  };
  readonly node = this.toWindows(NODE!);

  boot() {
    const options = { env: this.env, stdio: 'ignore' } as const;
    fs.mkdirSync(this.env.WINEPREFIX);
    // wineserver stays for a minute after the last program ends, so that the prefix boots only
    // once.
    execFileSync(SERVER!, ['-p60'], options);
    execFileSync(WINE!, ['winecfg', '-v', 'win10'], options);
    // Go and Rust get random bytes from this library, which Wine 8 lacks.
    const library = join(this.drive, 'windows', 'system32', 'bcryptprimitives.dll');
    const forward = '-Clink-arg=/EXPORT:ProcessPrng=advapi32.SystemFunction036';
    if (!fs.existsSync(library)) fs.copyFileSync(this.rustDll('random', [forward]), library);
  }

  /**
   * Compiles an empty DLL with real Rust metadata. It does not use `core`, so any rustc can build
   * it.
   */
  rustDll(name: string, flags: string[] = [], rust = machineRust) {
    const dll = join(fs.mkdtempSync(join(this.root, 'dll-')), `${name}.dll`);
    const link = ['-Clinker=rust-lld', '-Clink-arg=/NOENTRY', '-Clink-arg=/NODEFAULTLIB'];
    const crate = ['-', '--crate-type=dylib', `--crate-name=${name}`, `--target=${HOST}`];
    execFileSync(programOf(rust.sysroot, 'rustc'), [...crate, ...link, ...flags, '-o', dll], {
      input: '#![feature(no_core)]\n#![no_core]',
      env: { RUSTC_BOOTSTRAP: '1' },
    });
    return dll;
  }

  /** Builds the executable by running scripts/build-executable.mjs on Windows' Node. */
  async buildExecutable() {
    const user = new User(this);
    const script = this.toWindows(join(ROOT, 'scripts', 'build-executable.mjs'));
    await user.succeed([this.node, script, 'built']);
    return user.path('built', 'rgpu-toolchain.exe');
  }

  toWindows(path: string) {
    const whole = isInside(path, this.drive) ? `C:/${relative(this.drive, path)}` : `Z:${path}`;
    return whole.replaceAll('/', '\\');
  }

  toUnix(path: string) {
    return join(path.startsWith('C:') ? this.drive : '/', path.slice(2).replaceAll('\\', '/'));
  }

  /** Ends every program of this prefix. */
  dispose() {
    for (const flag of ['-k', '-w']) spawnSync(SERVER!, [flag], { env: this.env });
    fs.rmSync(this.root, { recursive: true, force: true, maxRetries: 5 });
  }
}

/** A user of the Wine prefix, whose home folder has spaces and accents in its name. */
export class User {
  readonly root: string;
  readonly env: Env;
  private runs = 0;

  constructor(readonly windows: Windows) {
    this.root = fs.mkdtempSync(join(windows.drive, 'users', 'Zoë Núñez 测 '));
    this.env = {
      RGPU_HOME: this.windowsPath('my caché'),
      RUSTUP_HOME: this.windowsPath('.rustup'),
      CARGO_HOME: this.windowsPath('.cargo'),
    };
  }

  path(...parts: string[]) {
    return join(this.root, ...parts);
  }

  windowsPath(...parts: string[]) {
    return this.windows.toWindows(this.path(...parts));
  }

  write(files: Files, folder = '') {
    for (const [name, content] of Object.entries(files)) {
      fs.mkdirSync(dirname(this.path(folder, name)), { recursive: true });
      fs.writeFileSync(this.path(folder, name), content);
    }
  }

  /** Output goes to files, since Windows' Node cannot write to a Linux pipe. */
  start(command: string[], env: Env = {}) {
    const logs = ['out', 'err'].map((it) => this.path(`${it}-${this.runs}.log`));
    this.runs++;
    const descriptors = logs.map((it) => fs.openSync(it, 'w'));
    const child = spawn(WINE!, command, {
      cwd: this.root,
      env: { ...this.windows.env, ...this.env, ...env },
      stdio: ['ignore', ...descriptors],
    });
    descriptors.forEach((it) => fs.closeSync(it));
    const output = () => {
      const [stdout, stderr] = logs.map((it) => fs.readFileSync(it, 'utf8'));
      return { stdout, stderr };
    };
    const done = once(child, 'exit').then(([status]) => ({ status, ...output() }));
    return { child, output, done };
  }

  /** Requires success, and returns stdout. */
  async succeed(command: string[], env?: Env) {
    const { status, stdout, stderr } = await this.start(command, env).done;
    if (status !== 0) throw new Error(`${command.join(' ')} exited with ${status}\n${stderr}`);
    return stdout;
  }
}

/** Runs a suite in one Wine prefix. If the machine lacks a program, one skipped test says which. */
export function describeOnWindows(name: string, suite: (windows: () => Windows) => void) {
  describe(name, () => {
    const missing = ['go', 'minisign'].find((it) => !findProgram(it, process.env));
    const reason =
      (!(WINE && SERVER) && 'needs wine64') ||
      (!NODE && "needs Windows' node.exe in RGPU_TEST_WINDOWS_NODE") ||
      (missing && `needs ${missing}`);
    if (reason) return void test('has what it needs', (t) => requireThat(t, false, reason));
    let windows: Windows;
    beforeAll(() => (windows = new Windows()).boot());
    afterAll(() => windows.dispose());
    suite(() => windows);
  });
}
