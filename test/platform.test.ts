import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { copyEnvironment, prependPath } from '../src/support/environment';
import { dylibName, platformNamed, platformOfHost } from '../src/support/platform';
import { selectToolchain, toolchainEnvironment } from '../src/toolchain/environment';
import { identifyToolchain } from '../src/toolchain/identify';
import { rustupFolder } from '../src/toolchain/locate';
import { programOf } from './support/rust';
import { sandbox } from './support/sandbox';
import { isWindows } from './support/scenes';
import { emptyCrate } from './support/stand-in';

const [linux, macos, windows] = ['linux', 'darwin', 'win32'].map(platformNamed);

test('each platform names the backend as its rustc looks for it', () => {
  expect([linux, macos, windows].map((on) => dylibName('rustc_codegen_spirv', on))).toEqual([
    'librustc_codegen_spirv.so',
    'librustc_codegen_spirv.dylib',
    'rustc_codegen_spirv.dll',
  ]);
});

test('a host triple gives its platform', () => {
  const hosts = ['aarch64-unknown-linux-gnu', 'aarch64-apple-darwin', 'x86_64-pc-windows-gnu'];
  expect(hosts.map(platformOfHost)).toEqual([linux, macos, windows]);
});

describe('on Windows', () => {
  test('variables are found whatever their case', () => {
    expect(copyEnvironment({ Path: 'a', rgpu_home: 'b' }, windows)).toEqual({
      PATH: 'a',
      RGPU_HOME: 'b',
    });
    expect(copyEnvironment({ Path: 'a' }, linux)).toEqual({ Path: 'a' });
  });

  test('PATH is not split at drive letters', () => {
    expect(prependPath('C:\\rust', 'D:\\git;C:\\rust;', windows)).toBe('C:\\rust;D:\\git');
  });
});

test.for(['default_host_triple', 'default_host_tuple'])(
  "rustup's %s chooses among hosts",
  (key) => {
    const box = sandbox();
    const folders = ['gnu', 'msvc'].map((it) =>
      box.write({ '.keep': '' }, `rustup/toolchains/nightly-x86_64-pc-windows-${it}`),
    );
    box.write({ 'rustup/settings.toml': `${key} = "x86_64-pc-windows-msvc"\n` });
    expect(rustupFolder('nightly', { env: box.env, cwd: box.root })).toBe(folders[1]);
  },
);

describe.skipIf(isWindows)('on macOS', () => {
  test("the toolchain's libraries are found, and so are those that were before", () => {
    const toolchain = identifyToolchain(sandbox().toolchain, null);
    const pathWith = (env, on = macos) =>
      selectToolchain(toolchain, env, on)[on.libraryPathVariable];
    const own = join(toolchain.sysroot, 'lib');
    expect(pathWith({ HOME: '/Users/a' })).toBe(`${own}:/Users/a/lib:/usr/local/lib:/usr/lib`);
    expect(pathWith({ DYLD_FALLBACK_LIBRARY_PATH: '' })).toBe(`${own}:/usr/local/lib:/usr/lib`);
    expect(pathWith({ DYLD_FALLBACK_LIBRARY_PATH: '/opt/lib' })).toBe(`${own}:/opt/lib`);
    expect(pathWith({}, linux)).toBeUndefined();
  });

  test('cargo strips no proc macro, whatever the project asks for', () => {
    const box = sandbox();
    const more = '[lib]\nproc-macro = true\n[profile.release.build-override]\nstrip = true';
    const cwd = box.write(emptyCrate('macros', '0.1.0', more), 'macros');
    const toolchain = identifyToolchain(box.toolchain, null);
    const commandsOn = (on) => {
      const env = toolchainEnvironment(toolchain, { env: box.env, cwd }, on);
      const args = ['build', '--release', '--verbose', '--target-dir', on.name];
      return spawnSync(programOf(box.toolchain, 'cargo'), args, { cwd, env, encoding: 'utf8' })
        .stderr;
    };
    expect(commandsOn(linux)).toContain('-C strip=');
    expect(commandsOn(macos)).toMatch(/^(?![^]*-C strip=)[^]*Running[^]*Finished/);
  });
});
