// Each of these compiles the real backend, so they run only with RGPU_TEST_FROM_SOURCE=1. They
// share one cache, which keeps the backends and their compiled dependencies between runs.
import { readFileSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { commitAsRepository, publishedBackend } from '../../scripts/bench/checkout.mjs';
import { BUILT_CACHE, WORK } from '../../scripts/bench/releases.mjs';
import { programPath } from '../support/daemons';
import {
  CURRENT,
  ENTRY_POINTS,
  describeRelease,
  realSandbox,
  validEntryPoints,
} from '../support/real';
import { diagnosed } from '../support/remedy';
import type { Sandbox } from '../support/sandbox';
import { writeScript } from '../support/scenes';

const TOOLS = ['spirv-opt', 'spirv-val'];

/** Builds the example with a backend from source, and says which of `TOOLS` that started. */
async function buildExample(box: Sandbox, kind: string, ...flags: string[]) {
  const log = join(box.write({ 'started.log': '' }), 'started.log');
  for (const tool of TOOLS)
    writeScript(
      box.path('bin', tool),
      `echo ${tool} >> '${log}'\nexec '${programPath(tool)}' "$@"`,
    );
  const env = { PATH: box.path('bin') + delimiter + box.env.PATH };
  const args = ['build', 'hello', '-o', 'out', '--from-source', ...flags];
  const { source, backend, entryPoints } = await box.json(args, { env });
  expect([source.kind, backend.origin]).toEqual([kind, 'built']);
  expect(validEntryPoints(entryPoints[0].path)).toEqual(ENTRY_POINTS);
  return TOOLS.filter((tool) => readFileSync(log, 'utf8').includes(tool));
}

describeRelease(CURRENT, () => {
  let box: Sandbox;

  beforeEach(({ skip }) => {
    skip(
      process.env.RGPU_TEST_FROM_SOURCE !== '1',
      'compiles the backend; set RGPU_TEST_FROM_SOURCE=1',
    );
    box = realSandbox();
    box.useCache(BUILT_CACHE);
    return () => box.dispose();
  });

  test('when the C++ does not compile, the hint leads to a backend that runs the tools on PATH', async () => {
    box.env.CXXFLAGS = '-include absent.h';
    const install = ['install', 'hello', '--from-source', '--tools=compiled', '--rebuild-codegen'];
    // `diagnosed` limits the lines of output, so --quiet leaves out those that show progress.
    const { hint } = await diagnosed(box, [...install, '--quiet'], 'cxx-failed');
    const remedy = /`(.+?)`/.exec(hint)[1].split(' ');
    expect(await buildExample(box, 'registry', ...remedy)).toEqual(TOOLS);
  });

  test.for(['git', 'path'])('the backend from a %s source compiles the example', async (kind) => {
    const checkout = join(WORK, 'rust-gpu');
    onTestFinished(() => rmSync(checkout, { recursive: true, force: true }));
    const commit = commitAsRepository(publishedBackend(box.path('fetch')), checkout);
    const flags = kind === 'git' ? ['--git', checkout, '--rev', commit] : ['--path', checkout];
    await buildExample(box, kind, ...flags, '--tools', 'installed');
  });

  test('when the unity build fails, the plain build gives a backend that runs no tools', async () => {
    box.env.CXX = writeScript(
      box.path('cxx'),
      'case "$*" in *unit-*) exit 1 ;; esac\nexec c++ "$@"',
    );
    // No cached library has this flag, so the unity build is tried. It also makes the plain build
    // quicker.
    box.env.CXXFLAGS = '-O0';
    const { status, stderr } = await box.run([
      'install',
      'hello',
      '--tools',
      'compiled',
      '--rebuild-codegen',
    ]);
    expect([status, stderr]).toEqual([
      0,
      expect.stringMatching(/warning: the fast build failed.* failed on SPIRV-Tools/),
    ]);
    expect(await buildExample(box, 'registry', '--tools', 'compiled')).toEqual([]);
  });
});
