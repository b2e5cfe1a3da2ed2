// Tests the CLI and the executable on Windows' Node, under Wine, with a mock rustc.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { version } from '../../package.json';
import { runProgram } from '../support/daemons';
import { archiveIn } from '../support/packed';
import { requireThat } from '../support/programs';
import { machineRust, otherRust } from '../support/rust';
import { CLI, type Env, ROOT } from '../support/sandbox';
import { eventually } from '../support/scenes';
import { emptyCrate, lockfileText } from '../support/stand-in';
import { files, serve } from '../support/web';
import { HOST, User, type Windows, describeOnWindows } from './windows';

const [RELEASE, CHANNEL] = ['0.9.0', 'nightly-2023-05-27'];
const TOOLCHAIN = join('.rustup', 'toolchains', `${CHANNEL}-${HOST}`);
const SLOT = join(TOOLCHAIN, 'lib/rustlib', HOST, 'codegen-backends/rustc_codegen_spirv.dll');
const CRATE = 'mon jeu\\ombrés';
const FROM_CRATES_IO = 'source = "registry+https://github.com/rust-lang/crates.io-index"';

let windows: Windows;
let parts: { rustc: string; driver: string; backend: string; executable: string };
let registry: { folder: string; key: string };

const asCli = () => [windows.node, windows.toWindows(CLI)];
const asExecutable = () => [windows.toWindows(parts.executable)];

/** Sets up a Windows user who has a rustup toolchain, and a shader crate with CRLF line ends. */
class Developer extends User {
  constructor(private readonly program: string[]) {
    super(windows);
    this.write(
      {
        'bin/rustc.exe': fs.readFileSync(parts.rustc),
        'bin/rustc_driver-0123456789abcdef.dll': fs.readFileSync(parts.driver),
        version: `${machineRust.version}\r\ncommit-hash: ${machineRust.commit}\r\nhost: ${HOST}\r\n`,
      },
      TOOLCHAIN,
    );
    const crate = {
      ...emptyCrate('shader', '0.1.0', '[dependencies]\nspirv-std = "0.9"\n'),
      'Cargo.lock': lockfileText(
        ['shader', '0.1.0', 'dependencies = ["spirv-std"]'],
        ['spirv-std', RELEASE, FROM_CRATES_IO],
      ),
    };
    for (const [name, text] of Object.entries(crate))
      this.write({ [name]: String(text).replaceAll('\n', '\r\n') }, CRATE.replace('\\', '/'));
    this.env.RGPU_TOOLCHAIN = CHANNEL;
  }

  rgpu(args: string[], env?: Env) {
    return this.start([...this.program, ...args], env);
  }

  async json(args: string[], env?: Env) {
    return JSON.parse(await this.succeed([...this.program, '--json', ...args], env));
  }

  list(area: string) {
    const folder = this.path('my caché', area);
    return fs.existsSync(folder) ? fs.readdirSync(folder) : [];
  }

  /**
   * Returns a gate that pauses each rustc after it has loaded a backend, until the test opens it.
   */
  gate() {
    const runs = this.path('gate-runs');
    const pids = () => (fs.existsSync(runs) && fs.readFileSync(runs, 'utf8').match(/\d+/g)) || [];
    return {
      env: { STAND_IN_GATE: this.windowsPath('gate') },
      pids,
      reached: (count = 1) => eventually(() => pids().length >= count),
      /** Waits for a rustc to reach the gate. If the run ends first, this fails with its output. */
      async reachedBy(run: ReturnType<User['start']>) {
        await eventually(
          () => pids().length > 0 || (run.child.exitCode ?? run.child.signalCode) !== null,
        );
        expect(pids(), JSON.stringify(run.output())).toHaveLength(1);
      },
      open: () => this.write({ 'gate-open': '' }),
    };
  }
}

const install = (from = windows.toWindows(registry.folder)) => [
  ...['install', CRATE, '--no-build', '--registry', from],
  ...['--trusted-key', windows.toWindows(registry.key)],
];
const adopt = (dll: string) => ['install', CRATE, '--from-file', windows.toWindows(dll)];
const bytesOf = (path: string) => fs.readFileSync(path).toString('base64');

async function prepare() {
  const rustc = join(windows.root, 'rustc.exe');
  execFileSync('go', ['build', '-o', rustc, join(import.meta.dirname, 'rustc.go')], {
    env: { ...process.env, GOOS: 'windows', GOARCH: 'amd64', GOTOOLCHAIN: 'local' },
  });
  parts = {
    rustc,
    driver: windows.rustDll('rustc_driver'),
    backend: windows.rustDll('rustc_codegen_spirv'),
    executable: await windows.buildExecutable(),
  };
  const packer = new Developer(asCli());
  await packer.json(adopt(parts.backend));
  await packer.json(['pack', CRATE, '--out', 'dépôt partagé']);
  registry = { folder: packer.path('dépôt partagé'), key: packer.path('clé.pub') };
  const secret = ['-s', packer.path('secret.key')];
  await runProgram('minisign', ['-G', '-W', ...secret, '-p', registry.key]);
  await runProgram('minisign', ['-S', ...secret, '-m', archiveIn(registry.folder)]);
}

function behaves(program: () => string[]) {
  test('resolves a crate, and says that its backend is not installed', async () => {
    const user = new Developer(program());
    expect(await user.json(['resolve', CRATE, '--offline'], { RGPU_TOOLCHAIN: '' })).toMatchObject({
      source: { kind: 'registry', version: RELEASE },
      toolchain: { channel: CHANNEL, sysroot: user.windowsPath(TOOLCHAIN) },
    });
    expect((await user.rgpu(['which', CRATE]).done).status).toBe(3);
  });

  test('downloads a signed ZIP, finds it, hands it over and prunes it', async (t) => {
    const user = new Developer(program());
    const site = await serve(t, files(registry.folder));
    const { backend } = await user.json(install(site.url));
    expect(site.requests.map(({ url }) => url).join()).toMatch(/\.zip\.minisig/);
    expect(backend).toMatchObject({
      origin: 'prebuilt',
      signer: expect.any(String),
      sysrootPath: user.windowsPath(SLOT),
    });
    for (const copy of [windows.toUnix(backend.path), user.path(SLOT)])
      expect(bytesOf(copy)).toBe(bytesOf(parts.backend));
    expect((await user.rgpu(['which', CRATE]).done).stdout).toBe(`${backend.path}\n`);

    const { stdout } = await user.rgpu(['env', CRATE, '--shell', 'powershell']).done;
    expect(stdout).toContain(`$env:RGPU_BACKEND = '${backend.path}'\n`);
    expect(stdout).toContain(`$env:PATH = '${user.windowsPath(TOOLCHAIN, 'bin')};C:\\windows`);
    const rustc = ['exec', CRATE, '--', 'rustc', '-Zcodegen-backend=spirv', '-vV'];
    expect(await user.rgpu(rustc).done).toMatchObject({
      status: 0,
      stdout: expect.stringContaining(`host: ${HOST}`),
    });
    const words = ['a "b" é', '%PATH% & c', 'end\\'];
    const script = 'console.log(JSON.stringify(process.argv.slice(1))); process.exitCode = 7';
    expect(
      await user.rgpu(['exec', CRATE, '--', windows.node, '-e', script, ...words]).done,
    ).toMatchObject({ status: 7, stdout: `${JSON.stringify(words)}\n` });

    await user.json(['prune', '--max-size', '0']);
    expect([windows.toUnix(backend.path), user.path(SLOT)].filter(fs.existsSync)).toEqual([]);
  });

  test('refuses a ZIP that another key has signed', async () => {
    const user = new Developer(program());
    fs.cpSync(registry.folder, user.path('forged'), { recursive: true });
    const secret = ['-s', user.path('other.key')];
    await runProgram('minisign', ['-G', '-W', ...secret, '-p', user.path('other.pub')]);
    await runProgram('minisign', ['-S', ...secret, '-m', archiveIn(user.path('forged'))]);
    const { status, stdout } = await user.rgpu([...install('.\\forged'), '--json']).done;
    expect([status, JSON.parse(stdout).error.code]).toEqual([1, 'signature-invalid']);
    expect(user.list('backends')).toEqual([]);
  });

  test('of four installs one works, and when it is killed just one takes over', async () => {
    const user = new Developer(program());
    const gate = user.gate();
    // The lock would go stale only after a day, so this passes only if we notice that its holder
    // died.
    const start = () => user.rgpu(install(), { ...gate.env, RGPU_LOCK_STALE: '86400' });
    const first = start();
    await gate.reachedBy(first);
    const others = [start(), start(), start()];
    await eventually(() => others.every((it) => /waiting for process/.test(it.output().stderr)));
    expect(gate.pids()).toHaveLength(1);
    first.child.kill('SIGKILL');
    await gate.reached(2);
    gate.open();
    for (const { done } of others) expect(await done).toMatchObject({ status: 0 });
    expect([gate.pids().length, user.list('locks')]).toEqual([2, []]);
    await user.json(['prune']);
    expect(user.list('tmp')).toEqual([]);
    expect((await user.json(['verify'])).entries).toHaveLength(1);
    expect(bytesOf(user.path(SLOT))).toBe(bytesOf(parts.backend));
  });

  test('Ctrl-C ends rustc and leaves nothing behind', async () => {
    const user = new Developer(program());
    const gate = user.gate();
    const run = user.rgpu(install(), gate.env);
    await gate.reachedBy(run);
    run.child.kill('SIGINT');
    expect(await run.done).toMatchObject({ status: 130 });
    const probe = [windows.node, '-e', `process.kill(${gate.pids()[0]}, 0)`];
    expect((await user.start(probe).done).stderr).toContain('ESRCH');
    expect([user.list('locks'), user.list('tmp')]).toEqual([[], []]);
  });
}

describeOnWindows('on Windows', (booted) => {
  beforeAll(() => {
    windows = booted();
    return prepare();
  });

  describe('the CLI', () => behaves(asCli));
  describe('the executable', () => behaves(asExecutable));

  test('the executable answers to what cargo passes, under a name in any case', async () => {
    const user = new User(windows);
    fs.linkSync(parts.executable, user.path('cargo-rgpu.exe'));
    const program = user.windowsPath('Cargo-RGPU.EXE');
    expect(await user.succeed([program, 'rgpu', '--version'])).toBe(`${version}\n`);
  });

  test('the CLI leaves `shim` to the executable, whose copy answers as cargo gpu', async () => {
    const user = new User(windows);
    expect((await user.start([...asCli(), 'shim']).done).stderr).toContain('rgpu-toolchain.exe');
    await user.succeed([...asExecutable(), 'shim']);
    const shim = user.windowsPath('.cargo', 'bin', 'cargo-gpu.exe');
    expect(await user.succeed([shim, 'gpu', 'resolve', '--rust-gpu', RELEASE])).toContain(CHANNEL);
    await user.succeed([...asExecutable(), 'shim', '--remove']);
    expect(fs.existsSync(windows.toUnix(shim))).toBe(false);
  });

  test('cargo-gpu gets its copy once its lock file is closed, and uninstall removes it', async () => {
    const user = new Developer(asCli());
    // Wine sets LOCALAPPDATA itself.
    const folder = '../user/AppData/Local/rust-gpu/codegen/0_9_0';
    user.write({ 'Cargo.lock': 'name = "khal-builder"\r\n', [`${folder}/lockfile`]: '' });
    const hold = `fs.openSync('${folder}/lockfile', 'w'); console.log('open'); setInterval(() => {}, 1e3)`;
    const holder = user.start([windows.node, '-e', hold]);
    await eventually(() => holder.output().stdout);
    const { output, done } = user.rgpu(adopt(parts.backend));
    const waiting = "waiting for cargo-gpu's build";
    await Promise.race([done, eventually(() => output().stderr.includes(waiting))]);
    expect(output().stderr).toContain(waiting);
    holder.child.kill('SIGKILL');
    expect(await done).toMatchObject({ status: 0 });
    expect(bytesOf(user.path(folder, 'rustc_codegen_spirv.dll'))).toBe(bytesOf(parts.backend));
    await user.json(['uninstall', '--all']);
    expect(fs.existsSync(user.path(folder))).toBe(false);
  });

  test('the executable ignores the options that are meant for Node', async () => {
    const user = new User(windows);
    const env = { NODE_OPTIONS: '--require ./of-another-project.js' };
    expect(await user.succeed([...asExecutable(), '--version'], env)).toBe(`${version}\n`);
  });

  test('cargo-gpu gets a copy in its own folder, which `uninstall` removes', async () => {
    const user = new Developer(asExecutable());
    const components = ['cargo', 'clippy', 'rust-src', 'rustc-dev', 'llvm-tools'];
    const listed = components.map((it) => `[[components]]\npkg = "${it}"\n`).join('');
    user.write({ 'lib/rustlib/multirust-config.toml': listed }, TOOLCHAIN);
    await user.json([...install(), '--for', 'cargo-gpu']);
    const copy = join(
      windows.drive,
      'users/user/AppData/Local/rust-gpu/codegen/0_9_0/rustc_codegen_spirv.dll',
    );
    expect(bytesOf(copy)).toBe(bytesOf(parts.backend));
    await user.json(['uninstall', CRATE]);
    expect(fs.existsSync(copy)).toBe(false);
  });

  test("another compiler's DLL is refused", async (t) => {
    const other = otherRust();
    requireThat(t, other, 'needs a second Rust');
    const foreign = windows.rustDll('rustc_codegen_spirv', [], other);
    const { stdout } = await new Developer(asExecutable()).rgpu([...adopt(foreign), '--json']).done;
    expect(JSON.parse(stdout).error.code).toBe('compiler-mismatch');
  });

  test('a backend that rustc has loaded is not pruned, and its sysroot copy can be replaced', async () => {
    const user = new Developer(asExecutable());
    const gate = user.gate();
    await user.json(install());
    const running = user.rgpu(['exec', CRATE, '--', 'rustc', '-Zcodegen-backend=spirv'], gate.env);
    await gate.reached();
    expect((await user.json(['prune', '--max-size', '0'])).removed).toEqual([]);

    const next = windows.rustDll('rustc_codegen_spirv', ['-Cmetadata=next']);
    const args = ['install', '--rust-gpu', '0.10.0', '--from-file', windows.toWindows(next)];
    expect((await user.json(args)).backend.sysrootPath).toBe(user.windowsPath(SLOT));
    expect(bytesOf(user.path(SLOT))).toBe(bytesOf(next));
    gate.open();
    expect(await running.done).toMatchObject({ status: 0 });
    await user.json(install());
    expect(fs.readdirSync(user.path(SLOT, '..')).filter((it) => it.startsWith('.tmp'))).toEqual([]);
  });

  test('a copy of a checkout leaves out what it is told to, in any case', async () => {
    const user = new User(windows);
    user.write({ 'src/lib.rs': '', 'target/big': '', 'caché/big': '' }, 'checkout');
    const entryPoints = [join(ROOT, 'src', 'support', 'write.ts')];
    buildSync({ entryPoints, outfile: user.path('write.js'), bundle: true, platform: 'node' });
    const except = ['target', 'CACHÉ'].map((it) => user.windowsPath('checkout', it));
    const args = [user.windowsPath('checkout'), 'copy', { except, preserveTimestamps: true }];
    const script = `require('./write.js').copyFolder(...${JSON.stringify(args)})`;
    await user.succeed([windows.node, '-e', script]);
    expect(fs.readdirSync(user.path('copy'))).toEqual(['src']);
  });
});
