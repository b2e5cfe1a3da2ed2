// A clone must work in any folder, so its files may not rely on test data that lies beside it.
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { ROOT } from './support/sandbox';

/**
 * Matches the test data's folder beside the clone, written as a path or as the arguments of `join`.
 */
const SIBLING = String.raw`\.\.([\\/]|['"], *['"])shared([^-]|$)`;

test("only .ci/run's default for the test data names a folder beside the clone", () => {
  const mentions = execFileSync('git', ['grep', '-E', SIBLING], { cwd: ROOT, encoding: 'utf8' });
  expect(mentions.trim().split('\n')).toEqual([
    expect.stringMatching(/^\.ci\/run:RGPU_TEST_DATA=/),
  ]);
});
