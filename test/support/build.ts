import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { packageRoot } from '../../platform/package-root.js';

/** Worker threads and child processes load from dist/, so every run brings it up to date first. */
export default function build(): void {
  const script = path.join(packageRoot, 'scripts/set-up.mjs');
  execFileSync(process.execPath, [script], { stdio: 'inherit' });
}
