import { defineConfig } from 'vitest/config';

const MINUTES = 60_000;

export default defineConfig({
  test: {
    globalSetup: 'test/support/build-cli.ts',
    // The tests mostly wait for child processes, so even a small machine keeps three busy.
    maxWorkers: 3,
    projects: [
      {
        test: {
          name: 'fast',
          include: ['test/**/*.test.ts'],
          exclude: ['test/real/**'],
          testTimeout: 3 * MINUTES,
          hookTimeout: 3 * MINUTES,
        },
      },
      {
        test: {
          name: 'real',
          include: ['test/real/**/*.test.ts'],
          testTimeout: 20 * MINUTES,
          hookTimeout: 20 * MINUTES,
        },
      },
    ],
  },
});
