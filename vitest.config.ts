import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // These need the servers: see vitest.cluster.config.ts and test/faults/.
    exclude: ['test/{cluster,faults}/**'],
    // chdb runs on a process's main thread only.
    pool: 'forks',
    globalSetup: ['test/support/build.ts'],
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
