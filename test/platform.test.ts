import { describe, expect, test } from 'vitest';
import { parseDepInfo } from '../src/shader/compile';
import { copyEnvironment, prependPath } from '../src/support/environment';
import { dylibName, platformNamed, platformOfHost } from '../src/support/platform';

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

  test("cargo's list of inputs keeps drive letters, backslashes and spaces", () => {
    const rule = 'C:\\t\\a.spv.json: C:\\my\\ game\\lib.rs D:\\b.rs\r\n';
    expect(parseDepInfo(rule)).toEqual(['C:\\my game\\lib.rs', 'D:\\b.rs']);
  });
});
