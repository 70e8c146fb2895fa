import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { packageRoot } from '../../platform/package-root.js';

/** Worker threads and child processes load from dist/, so every run builds first. */
export default function build(): void {
  execFileSync(path.join(packageRoot, 'node_modules/.bin/tsc'), ['--noCheck'], {
    cwd: packageRoot,
    stdio: 'inherit',
  });
}
