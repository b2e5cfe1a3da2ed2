import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const MINUTES = 60_000;
const SLOW_TIERS = ['real', 'package', 'promises', 'stress', 'wine'];

const tier = (name, minutes, files) => ({
  test: { name, testTimeout: minutes * MINUTES, hookTimeout: minutes * MINUTES, ...files },
});

/** The build from source is the longest file by far, and would leave a core idle at the end. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => (moduleId.endsWith('real/joined-units.test.ts') ? 0 : 1);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    sequence: { sequencer: LongestFirst },
    globalSetup: 'test/support/build-cli.ts',
    // The tests mostly wait for child processes, so even a small machine keeps three busy.
    maxWorkers: 3,
    projects: [
      tier('fast', 3, {
        include: ['test/**/*.test.ts'],
        exclude: SLOW_TIERS.map((name) => `test/${name}/**`),
      }),
      ...SLOW_TIERS.map((name) =>
        tier(name, 60, {
          include: [`test/${name}/**/*.test.ts`],
          // A program under Wine has been seen not to get going, once in some hundred starts.
          retry: name === 'wine' ? 1 : 0,
        }),
      ),
    ],
  },
});
