import { defineConfig } from 'vitest/config';
import embedded from './vitest.config.js';

export default defineConfig({
  test: {
    ...embedded.test,
    include: ['test/{behaviour,cluster}/**/*.test.ts'],
    exclude: [],
    // Loading the program anew for each file would take a fifth of the run.
    isolate: false,
    globalSetup: ['test/support/build.ts', 'test/support/cluster-setup.ts'],
  },
});
