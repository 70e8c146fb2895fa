import { defineConfig } from 'vitest/config';
import embedded from './vitest.config.js';

export default defineConfig({
  test: {
    ...embedded.test,
    include: ['test/faults/*.test.ts'],
    exclude: [],
    reporters: ['verbose'],
    bail: 1,
  },
});
