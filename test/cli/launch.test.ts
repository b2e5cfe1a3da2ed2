import { cpSync, rmSync, truncateSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { bytecodeFile, compileStart } from '../../src/cli/launch';
import { CLI, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, adopt } from '../support/scenes';

test("V8 accepts the build's bytecode", () => {
  expect(compileStart(dirname(CLI)).cachedDataRejected).toBe(false);
});

test('the program runs with damaged bytecode, with none, and under other V8 flags', async () => {
  const box = sandbox();
  const installed = await adopt(box);
  cpSync(dirname(CLI), box.path('dist'), { recursive: true });
  const which = (node: string[] = []) =>
    box.json(['which', ...RELEASE_FLAGS], { cli: box.path('dist/cli.cjs'), node });
  expect(await which(['--max-old-space-size=99'])).toEqual(installed);
  truncateSync(bytecodeFile(box.path('dist')), 5000);
  expect(await which()).toEqual(installed);
  rmSync(bytecodeFile(box.path('dist')));
  expect(await which()).toEqual(installed);
});
