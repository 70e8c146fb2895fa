import { availableParallelism } from 'node:os';
import { defineConfig, type UserWorkspaceConfig } from 'vitest/config';

type ProjectOptions = NonNullable<UserWorkspaceConfig['test']>;

const BUILD = 'test/support/build.ts';
const LONG_MS = 600_000;
// Tests mostly wait for their stores, so even two cores take three files at once.
const WORKERS = Number(process.env.VITEST_MAX_FORKS) || Math.max(3, availableParallelism() - 1);

function project(name: string, options: ProjectOptions): { test: ProjectOptions } {
  // chdb runs on a process's main thread only.
  const shared = {
    pool: 'forks',
    globalSetup: [BUILD],
    testTimeout: 120_000,
    hookTimeout: 120_000,
  };
  return { test: { name, ...shared, ...options } };
}

// Choose one with --project, as the scripts of package.json do. All but the first need more than Node.
export default defineConfig({
  test: {
    // Loading the program anew for each file would take a fifth of the run.
    isolate: false,
    // A pool that may shrink can end an idle worker twice, which fails the run. To change its size,
    // set VITEST_MAX_FORKS.
    minWorkers: WORKERS,
    maxWorkers: WORKERS,
    projects: [
      project('embedded', {
        include: ['test/**/*.test.ts'],
        exclude: ['test/{cluster,faults,browser,deploy,release,replicas}/**'],
      }),
      project('cluster', {
        include: ['test/{behaviour,cluster}/**/*.test.ts'],
        globalSetup: [BUILD, 'test/support/cluster-setup.ts'],
      }),
      project('faults', { include: ['test/faults/*.test.ts'] }),
      project('browser', { include: ['test/browser/*.test.ts'] }),
      // The first run fetches its programs.
      project('deploy', { include: ['test/deploy/*.test.ts'], hookTimeout: LONG_MS }),
      project('release', {
        include: ['test/release/*.test.ts'],
        testTimeout: LONG_MS,
        hookTimeout: LONG_MS,
      }),
      project('replicas', { include: ['test/replicas/*.test.ts'] }),
    ],
  },
});
