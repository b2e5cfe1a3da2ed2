import { defineConfig } from 'vitest/config';

const MINUTES = 60_000;
const SLOW_TIERS = ['real', 'package', 'promises', 'stress', 'wine'];
/** This file compiles the backend that other tests of the real tier then use. */
const FROM_SOURCE = 'test/real/from-source.test.ts';

/** These files of the fast tier compile nothing, so they also make a quick tier of their own. */
const UNIT = [
  'test/{formats,reference,repository,structure,template}.test.ts',
  'test/cli/flags.test.ts',
  'test/diagnose/show.test.ts',
  'test/project/{bad-input,choosing,corpus,locking,requirement,toml-editor}.test.ts',
  'test/shader/{dep-info,members,reflect,rust-features}.test.ts',
];

const tier = (name, minutes, settings) => ({
  test: { name, testTimeout: minutes * MINUTES, hookTimeout: minutes * MINUTES, ...settings },
});
const slowTier = (name, settings) =>
  tier(name, 60, { include: [`test/${name}/**/*.test.ts`], ...settings });

export default defineConfig({
  test: {
    globalSetup: 'test/support/build-cli.ts',
    // The tests mostly wait for child processes, so even a small machine keeps three busy.
    maxWorkers: 3,
    projects: [
      // Without isolation, each worker loads src/ once instead of once per file.
      tier('unit', 1, { include: UNIT, isolate: false }),
      tier('fast', 3, {
        include: ['test/**/*.test.ts'],
        exclude: SLOW_TIERS.map((name) => `test/${name}/**`),
      }),
      slowTier('from-source', { include: [FROM_SOURCE], sequence: { groupOrder: 1 } }),
      slowTier('real', { exclude: [FROM_SOURCE], sequence: { groupOrder: 2 } }),
      slowTier('package'),
      slowTier('promises'),
      slowTier('stress'),
      // Once in some hundred starts, a program under Wine hangs before it runs.
      slowTier('wine', { retry: 1 }),
    ],
  },
});
