import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { packageRoot } from '../../platform/package-root.js';
import { prepareDataFolder } from '../../platform/postgres/embedded/data-folder.js';
import { findInstallation } from '../../platform/postgres/embedded/installation.js';

const TEMPLATE = path.join(packageRoot, '.cache', `postgres-template-${process.getuid?.()}`);

export function createTemporaryFolder(): Promise<string> {
  return mkdtemp(path.join(tmpdir(), 'meterline-test-'));
}

export function removeFolder(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true, maxRetries: 5 });
}

/** Puts an empty PostgreSQL cluster in a data folder. Copying one is quicker than initdb. */
export async function seedPostgres(dataDirectory: string): Promise<void> {
  if (!existsSync(TEMPLATE)) {
    await mkdir(path.dirname(TEMPLATE), { recursive: true });
    const draft = await mkdtemp(`${TEMPLATE}-`);
    await prepareDataFolder(await findInstallation(), path.join(draft, 'postgres'));
    // Another test file may have made it meanwhile.
    await rename(path.join(draft, 'postgres'), TEMPLATE).catch(() => {});
    await removeFolder(draft);
  }
  await promisify(execFile)('cp', ['-Rp', TEMPLATE, path.join(dataDirectory, 'postgres')]);
}
