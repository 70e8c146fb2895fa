import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // chdb runs on a process's main thread only.
    pool: 'forks',
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
