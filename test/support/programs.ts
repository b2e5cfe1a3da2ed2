// Skips a test when the machine lacks a program or data that it needs.
import type { TestContext } from 'vitest';
import { findProgram } from '../../src/support/environment';

/** Skips the test, saying why, on a machine that lacks something. In CI that is a failure. */
export function requireThat(context: TestContext, isMet: unknown, reason: string) {
  if (isMet) return;
  if (process.env.CI === 'true' && process.env.RGPU_TEST_MAY_SKIP !== '1') throw new Error(reason);
  context.skip(reason);
}

export function requirePrograms(context: TestContext, ...names: string[]) {
  for (const name of names) requireThat(context, findProgram(name, process.env), `needs ${name}`);
}
