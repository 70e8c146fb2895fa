// Makes a fresh clone runnable: installs what is missing, then builds. It needs only Node.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(path.resolve(fileURLToPath(import.meta.url), '../..'));

const STAMP_FILE = 'dist/.built';

const readJson = (file) => (existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined);

function fail(message) {
  console.error(`meterline: ${message}`);
  process.exit(1);
}

function run(doing, program, ...args) {
  const { status, error } = spawnSync(program, args, { stdio: ['ignore', 2, 2] });
  if (status !== 0) fail(`${doing} failed${error ? `: ${error.message}` : ''}`);
}

function checkNode({ engines }) {
  const oldest = engines.node.replace('>=', '');
  if (process.versions.node.localeCompare(oldest, 'en', { numeric: true }) < 0) {
    fail(`Node ${oldest} or later is needed, and this is ${process.versions.node}`);
  }
}

function isInstalled({ dependencies, devDependencies }) {
  // npm writes this file last, so an install that was cut off has none.
  const installed = readJson('node_modules/.package-lock.json')?.packages ?? {};
  const locked = readJson('package-lock.json').packages;
  return Object.keys({ ...dependencies, ...devDependencies })
    .map((name) => `node_modules/${name}`)
    .every(
      (folder) => existsSync(folder) && installed[folder]?.version === locked[folder]?.version,
    );
}

/** Changes whenever a file that the build reads is edited, added or removed. */
function sourceStamp() {
  const folders = [...readJson('tsconfig.json').include, 'console'];
  const files = folders.flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((name) => path.join(folder, name)),
  );
  const times = [...files, 'tsconfig.json', 'package.json'].map((file) => statSync(file).mtimeMs);
  return createHash('sha256').update(times.join()).digest('hex');
}

const manifest = readJson('package.json');
checkNode(manifest);
// npm passes --installed when it runs this at the end of its own install.
if (!process.argv.includes('--installed') && !isInstalled(manifest)) {
  console.error('Installing dependencies…');
  run('Installing', 'npm', 'ci', '--include=dev', '--include=optional', '--no-audit', '--no-fund');
}
const stamp = sourceStamp();
if (readJson(STAMP_FILE) !== stamp) {
  console.error('Building…');
  run('Building', 'npm', 'run', '--silent', 'build');
  writeFileSync(STAMP_FILE, JSON.stringify(stamp));
}
