import { cpSync, rmSync, truncateSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { STAGES, bytecodeFile, compileFile } from '../../src/cli/warm/launch';
import { CLI, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, adopt } from '../support/scenes';

test.for(STAGES)("V8 accepts the build's bytecode for %s", (stage) => {
  expect(compileFile(join(CLI, '..', stage)).cachedDataRejected).toBe(false);
});

test('the program runs with damaged bytecode, with none, and under other V8 flags', async () => {
  const box = sandbox();
  const installed = await adopt(box);
  cpSync(dirname(CLI), box.path('dist'), { recursive: true });
  const which = (node: string[] = []) =>
    box.json(['which', ...RELEASE_FLAGS], { cli: box.path('dist/cli.cjs'), node });
  expect(await which(['--max-old-space-size=99'])).toEqual(installed);
  truncateSync(bytecodeFile(box.path('dist/start.js')), 5000);
  expect(await which()).toEqual(installed);
  rmSync(bytecodeFile(box.path('dist/start.js')));
  expect(await which()).toEqual(installed);
});
