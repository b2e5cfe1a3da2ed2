import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'smol-toml';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import table from '../registry/spirv-tools.json';
import { analyse, group } from '../scripts/grouping/names.mjs';
import { compileLibrary } from '../src/backend/spirv-tools/compile-units';
import {
  findGrouping,
  libraryInputs,
  unityBuildFor,
  wordsOf,
} from '../src/backend/spirv-tools/unity-build';
import { requirePrograms, requireThat } from './support/programs';
import { machineRust } from './support/rust';
import { type Env, ROOT, sandbox } from './support/sandbox';

const LINUX = 'x86_64-unknown-linux-gnu';
const GIB = 2 ** 30;

const GROUPING = {
  checksum: 'ab'.repeat(32),
  includes: ['include'],
  defines: ['LISTED=100'],
  flags: { gcc: ['-O1 -Wall -Werror -DFOR_GCC'], clang: ['-O1 -Wall -Werror -DFOR_CLANG'] },
  units: [
    { weight: 60, folder: 'source', sources: ['one util/two'] },
    { weight: 30, folder: 'source', sources: ['three'] },
    { weight: 10, folder: 'source', sources: ['sum'] },
  ],
};
const TREE = {
  'include/all.h': 'int one(); int two(); int three();\n#ifndef EXTRA\n#define EXTRA 0\n#endif\n',
  'source/one.cpp': 'static int own() { int unused; return 1; }\nint one() { return own(); }\n',
  'source/util/two.cpp': 'int two() { return 2; }\n',
  'source/three.cpp': 'static int own() { return 3; }\nint three() { return own(); }\n',
  'source/sum.cpp':
    '#include "all.h"\nint sum() { return one() + two() + three() + LISTED + EXTRA; }\n',
};

function scene() {
  const box = sandbox();
  const crate = box.write(TREE, 'the crate');
  const folder = box.path('the library');
  const contextOf = (env: Env, signal?: AbortSignal) =>
    ({ env: { PATH: process.env.PATH, ...env }, cwd: box.root, signal, report() {} }) as never;
  const script = (name: string, text: string) => {
    box.write({ [name]: `#!/bin/sh\n${text}\n` });
    chmodSync(box.path(name), 0o755);
    return box.path(name);
  };
  return {
    box,
    crate,
    folder,
    script,
    /** Makes a fake compiler, which only prints these macros to identify itself. */
    fakeCompiler: (name: string, ...macros: string[]) =>
      script(name, macros.map((it) => `echo '#define ${it}'`).join('\n')),
    /** Makes a value for CXX that runs the shell code `before` and then compiles the unit. */
    wrapper: (before: string) =>
      `${script('wrap', `case " $* " in *" -c "*) ${before} ;; esac\nexec "$@"`)} c++`,
    unityBuild: (env: Env, host = LINUX, grouping = GROUPING) =>
      unityBuildFor(grouping, host, contextOf(env)),
    async compile(env: Env = {}, { signal, grouping = GROUPING, ...build } = {}) {
      const context = contextOf(env, signal);
      const unityBuild = await unityBuildFor(grouping, machineRust.host, context);
      return compileLibrary({ unityBuild, crate, folder, jobs: 2, ...build }, context);
    },
    sumIn(library: string) {
      box.write({
        'main.cpp': '#include <cstdio>\nint sum(); int main() { printf("%d", sum()); }',
      });
      execFileSync('c++', ['main.cpp', library, '-o', 'main'], { cwd: box.root });
      return Number(execFileSync(box.path('main')));
    },
  };
}

describe('the list', () => {
  test('a grouping is found only with its own checksum', () => {
    const { checksum } = table.versions['0.13.3'];
    expect(findGrouping('0.13.3', checksum)).toEqual(table.versions['0.13.3']);
    expect(findGrouping('0.13.3', table.versions['0.13.0'].checksum)).toBeNull();
    expect(findGrouping('0.13.3', undefined)).toBeNull();
    expect(findGrouping('0.99.0', checksum)).toBeNull();
    expect(findGrouping('constructor', undefined)).toBeNull();
  });

  test('no flag is tied to the machine that recorded it', () => {
    const lines = Object.values(table.versions).flatMap(({ flags }) => Object.values(flags).flat());
    expect(wordsOf(lines).filter((flag) => /^(-m|--target)/.test(flag))).toEqual([]);
  });

  test.each(readdirSync(join(ROOT, 'registry', 'lockfiles')))('%s has a grouping', (name) => {
    const locked = parse(readFileSync(join(ROOT, 'registry', 'lockfiles', name), 'utf8')).package;
    const { version, checksum } = locked.find((it) => it.name === 'spirv-tools-sys');
    expect(findGrouping(version, checksum)).not.toBeNull();
  });

  test.each(Object.entries(table.versions))(
    '%s is heaviest first, with no source twice',
    (_, it) => {
      const weights = it.units.map(({ weight }) => weight);
      expect(weights).toEqual(weights.toSorted((a, b) => b - a));
      const paths = it.units.flatMap((unit) =>
        wordsOf(unit.sources).map((n) => `${unit.folder}/${n}`),
      );
      expect(new Set(paths).size).toBe(paths.length);
    },
  );
});

describe('with a compiler', () => {
  beforeEach((context) => {
    requireThat(context, process.platform !== 'win32', 'needs a POSIX shell');
    requirePrograms(context, 'c++', 'ar');
  });

  test('the library links, progress is by weight, and the crate is left as it was', async () => {
    const { compile, sumIn, crate, folder } = scene();
    const before = readdirSync(crate, { recursive: true });
    const seen = [];
    expect(sumIn(await compile({}, { jobs: 1, onProgress: (it) => seen.push(it) }))).toBe(106);
    expect(seen).toEqual([
      { done: 0, total: 3, fraction: 0, jobsInUse: 1 },
      { done: 1, total: 3, fraction: 0.6, jobsInUse: 1 },
      { done: 2, total: 3, fraction: 0.9, jobsInUse: 1 },
      { done: 3, total: 3, fraction: 1, jobsInUse: 0 },
    ]);
    expect(readdirSync(folder)).toEqual(['libspirv-tools.a']);
    expect(readdirSync(crate, { recursive: true })).toEqual(before);
  });

  test('a wrapper and flags in CXX, CXXFLAGS, and an AR with a space in its path are used', async () => {
    const { box, compile, sumIn, wrapper, script } = scene();
    const log = box.path('log');
    const library = await compile({
      CXX: `${wrapper(`echo unit >>${log}`)} -DEXTRA=MORE+20`,
      CXXFLAGS: '-DMORE=1000',
      AR: script('my ar', `echo ar >>${log}; exec ar "$@"`),
    });
    expect(sumIn(library)).toBe(1126);
    expect(readFileSync(log, 'utf8')).toBe('unit\nunit\nunit\nar\n');
  });

  test.for([
    { jobs: 2, memory: 64 * GIB, most: 2 },
    { jobs: 8, memory: 1.5 * GIB, most: 1 },
    { jobs: 8, memory: GIB / 8, most: 1 },
  ])(
    '$jobs jobs in a cgroup of $memory bytes run $most at once',
    async ({ jobs, memory, most }) => {
      const { box, compile, wrapper } = scene();
      vi.spyOn(process, 'constrainedMemory').mockReturnValue(memory);
      vi.spyOn(process, 'availableMemory').mockReturnValue(memory);
      onTestFinished(() => void vi.restoreAllMocks());
      const log = box.path('log');
      const meet = `until [ $(grep -c + ${log}) -ge ${most} ]; do sleep 0.1; done`;
      await compile(
        { CXX: wrapper(`echo + >>${log}; ${meet}; "$@"; echo - >>${log}; exit`) },
        { jobs },
      );
      let running = 0;
      const counts = wordsOf([readFileSync(log, 'utf8')]).map(
        (it) => (running += it === '+' ? 1 : -1),
      );
      expect(Math.max(...counts)).toBe(most);
    },
  );

  test("SPIRV-Tools' check of itself is left out, unless CXXFLAGS asks for it", async () => {
    const { box, compile, sumIn } = scene();
    const two =
      '#ifdef SPIRV_CHECK_CONTEXT\nint two() { return 1002; }\n#else\nint two() { return 2; }\n#endif\n';
    box.write({ 'source/util/two.cpp': two }, 'the crate');
    const grouping = { ...GROUPING, defines: [...GROUPING.defines, 'SPIRV_CHECK_CONTEXT'] };
    expect(sumIn(await compile({}, { grouping }))).toBe(106);
    expect(sumIn(await compile({ CXXFLAGS: '-DSPIRV_CHECK_CONTEXT' }, { grouping }))).toBe(1106);
  });

  test("a clash fails in the compiler's words, stops the other units and leaves nothing", async () => {
    const { compile, wrapper, folder } = scene();
    const units = [GROUPING.units[2], { weight: 1, folder: 'source', sources: ['one three'] }];
    const CXX = wrapper('case "$*" in *unit-0*) exec sleep 1000 ;; esac');
    await expect(compile({ CXX }, { grouping: { ...GROUPING, units } })).rejects.toMatchObject({
      code: 'build-failed',
      message: expect.stringContaining('redefinition'),
    });
    expect(readdirSync(folder)).toEqual([]);
  });

  test('cancelling ends the compiler and leaves nothing', async () => {
    const { box, compile, wrapper, folder } = scene();
    const [file, control] = [box.path('pid'), new AbortController()];
    const CXX = wrapper(`echo $$ >${file}.new; mv ${file}.new ${file}; exec sleep 1000`);
    const compiling = compile({ CXX }, { jobs: 1, signal: control.signal });
    await vi.waitUntil(() => existsSync(file), { timeout: 60_000 });
    control.abort();
    await expect(compiling).rejects.toMatchObject({ code: 'cancelled' });
    expect(() => process.kill(Number(readFileSync(file, 'utf8')), 0)).toThrow('ESRCH');
    expect(readdirSync(folder)).toEqual([]);
  });

  test('the most specific CXX wins, and every CXXFLAGS counts', async () => {
    const { unityBuild, fakeCompiler } = scene();
    const suffixed = (it: string) => [
      `${it}_${LINUX}`,
      `${it}_x86_64_unknown_linux_gnu`,
      `HOST_${it}`,
      it,
    ];
    const compilers = suffixed('CXX').map((name) => [name, fakeCompiler(`is-${name}`, 'A 1')]);
    for (const [at, [, program]] of compilers.entries()) {
      expect((await unityBuild(Object.fromEntries(compilers.slice(at)))).cxx).toEqual([program]);
    }
    const flags = Object.fromEntries(suffixed('CXXFLAGS').map((name, at) => [name, `-DN=${at}`]));
    expect((await unityBuild(flags)).flags.slice(-4).join(' ')).toBe('-DN=3 -DN=2 -DN=1 -DN=0');
  });

  test.each([
    [LINUX, [], 'stdc++', /FOR_GCC.* -fPIC -DSPIRV_LINUX -m64 -w$/],
    [LINUX, ['__clang__ 1'], 'stdc++', /FOR_CLANG.* --target=x86_64-unknown-linux-gnu/],
    ['aarch64-apple-darwin', ['__clang__ 1', '_LIBCPP_VERSION 1'], 'c++', /_MAC -arch arm64/],
    [
      'x86_64-pc-windows-gnu',
      [],
      'stdc++',
      /LISTED=100 -USPIRV_CHECK_CONTEXT -DSPIRV_WINDOWS -Wa,-mbig-obj/,
    ],
  ])('%s with the macros %j links %s', async (host, macros, library, flags) => {
    const { unityBuild, fakeCompiler } = scene();
    const CXX = fakeCompiler('cxx', ...macros);
    const found = await unityBuild({ CXX }, host);
    expect(found.standardLibrary).toBe(library);
    expect(found.flags.join(' ')).toMatch(flags);
    expect((await unityBuild({ CXX, CXXSTDLIB: '' }, host)).standardLibrary).toBeNull();
  });

  test.each([
    ['x86_64-pc-windows-msvc', 'c++', 'not MSVC'],
    ['riscv64gc-unknown-linux-gnu', 'c++', 'no unity build is known for riscv64gc'],
    [LINUX, 'false', 'does not answer as g++'],
    [LINUX, 'no-such-compiler', 'cannot start no-such-compiler'],
  ])('%s with %s is refused with the reason', async (host, CXX, reason) => {
    await expect(scene().unityBuild({ CXX }, host)).rejects.toThrow(reason);
  });

  test("the key's inputs follow compiler, flags and grouping, but no wrapper or weight", async () => {
    const { unityBuild, fakeCompiler } = scene();
    const CXX = fakeCompiler('a', '__VERSION__ "12"');
    const key = async (env: Env, host = LINUX, change = {}) =>
      libraryInputs(await unityBuild({ CXX, ...env }, host, { ...GROUPING, ...change })).join();
    const keys = await Promise.all([
      key({}),
      key({ CXX: fakeCompiler('b', '__VERSION__ "13"') }),
      key({ CXX: fakeCompiler('c', '__VERSION__ "12"', '__GLIBCXX__ 1') }),
      key({ CXX: `${CXX} -march=native` }),
      key({ CXXFLAGS: '-g' }),
      key({ MACOSX_DEPLOYMENT_TARGET: '11.0' }),
      key({}, 'aarch64-unknown-linux-gnu'),
      key({}, LINUX, { checksum: 'cd'.repeat(32) }),
      key({}, LINUX, { units: GROUPING.units.slice(1) }),
    ]);
    expect(new Set(keys).size).toBe(keys.length);
    const units = GROUPING.units.map((unit) => ({ ...unit, weight: 1 }));
    expect(await key({ CXX: `env ${CXX}` }, LINUX, { units })).toBe(keys[0]);
  });
});

describe('finding groups', () => {
  const HEADERS = {
    'wide.h': '#pragma once\nint f(long);',
    'narrow.h': '#pragma once\nint f(int);',
    'bare.h': 'class Bare {};',
  };
  const analysed = (a: string, b: string) =>
    analyse(
      sandbox().write({ ...HEADERS, 'a.cpp': a, 'b.cpp': b }, 'tree'),
      [],
      ['a.cpp', 'b.cpp'],
    );

  test.each([
    ['static int f(int) { return 1; }', 'static int f(long) { return 2; }', 'f'],
    [
      'namespace n { namespace { template <class T> T f(T) {} } }',
      'namespace { int f(long) {} }',
      'f',
    ],
    ['static int f(int) { return 1; }', '#include "wide.h"\nint g() { return f(1); }', 'f'],
    ['#include "narrow.h"', '#include "wide.h"\nint g() { return f(1); }', 'f'],
    ['static int abs(char) { return 1; }', "int g() { return abs('a'); }", 'abs'],
    ['const int j = 1, k = 2;', 'namespace n { enum { i, k }; }', 'k'],
    ['#define FAST 1', '#ifdef FAST\n#endif', 'FAST'],
    ['#include "bare.h"', '#include "bare.h"', 'bare.h'],
    ['using namespace n;', 'static bool operator<(A, A) {}', 'the last place'],
    ['#define FAST 1\n#undef FAST', '#ifdef FAST\n#endif', null],
    ['static int f(int) {}', '// f\nint g(S s) { puts("f"); return s.f(); }', null],
    ['#include "wide.h"\nint f(long) {}', '#include "wide.h"\nint g() { return f(1); }', null],
  ])('%j and %j clash in the name %s, and share a unit only if that is null', (a, b, name) => {
    const analysis = analysed(a, b);
    expect(analysis.meeting('a.cpp', 'b.cpp')).toBe(name);
    expect(group(['a.cpp', 'b.cpp'], analysis, 1000)).toHaveLength(name ? 2 : 1);
  });

  test('a source that opens a namespace comes last in its unit', () => {
    const analysis = analysed('using namespace n;', 'int g() {}');
    expect(group(['a.cpp', 'b.cpp'], analysis, 1000)).toEqual([['b.cpp', 'a.cpp']]);
  });
});
