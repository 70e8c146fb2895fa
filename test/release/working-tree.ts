import { existsSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import path from 'node:path';
import { packageRoot } from '../../platform/package-root.js';
import { run } from '../servers/downloads.js';

/** Makes `folder` a repository of one commit, which holds the working tree's files. */
export async function commitWorkingTree(folder: string) {
  const listing = ['ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  const { stdout } = await run('git', listing, { cwd: packageRoot });
  for (const file of stdout.split('\0').filter(Boolean)) {
    const source = path.join(packageRoot, file);
    if (existsSync(source)) await cp(source, path.join(folder, file));
  }
  const git = (...args: string[]) => run('git', args, { cwd: folder });
  await git('init');
  await git('add', '.');
  await git('-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-qm', 'Copy');
}
