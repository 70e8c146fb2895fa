import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { chmod, lchown, mkdir, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import path from 'node:path';
import { OperatorError } from '../../../core/errors.js';
import { writeFileDurably } from '../../log/local/durable-file.js';
import type { Installation, SystemUser } from './installation.js';
import { runProgram } from './program.js';

export const DATABASE_USER = 'meterline';

/** Makes `folder` ready to serve, with the cluster in `data` below it, and gives its password. */
export async function prepareDataFolder(
  installation: Installation,
  folder: string,
): Promise<string> {
  if (!existsSync(folder)) await initialise(installation, folder);
  await handOver(folder, installation.user);
  await chmod(path.join(folder, 'data'), 0o700);
  return readFile(path.join(folder, 'password'), 'utf8');
}

/** Built under another name, so that a crash leaves no half of a cluster to be taken for one. */
async function initialise(installation: Installation, folder: string): Promise<void> {
  const prefix = `${path.basename(folder)}.new-`;
  const parent = path.dirname(folder);
  for (const name of await readdir(parent)) {
    // The initdb of a killed process may still be writing there. A later start removes the rest.
    if (name.startsWith(prefix)) {
      await rm(path.join(parent, name), { recursive: true, force: true }).catch(() => {});
    }
  }
  const draft = path.join(parent, prefix + randomBytes(4).toString('hex'));
  await mkdir(path.join(draft, 'data'), { recursive: true, mode: 0o700 });
  await writeFileDurably(path.join(draft, 'password'), randomBytes(24).toString('hex'));
  await handOver(draft, installation.user);
  const initdb = runProgram(installation, 'initdb', draft, (at) => [
    `--pgdata=${at}/data`,
    `--pwfile=${at}/password`,
    `--username=${DATABASE_USER}`,
    '--auth=scram-sha-256',
    '--encoding=UTF8',
    '--locale=C',
    '--locale-provider=builtin',
    '--builtin-locale=C.UTF-8',
  ]);
  if (!(await initdb.exited)) {
    throw new OperatorError(`The embedded PostgreSQL could not be set up: ${initdb.lastOutput()}`);
  }
  await rename(draft, folder);
}

/** The top folder goes last, so its owner shows that the rest is done. */
async function handOver(folder: string, user: SystemUser | undefined): Promise<void> {
  if (user === undefined || (await stat(folder)).uid === user.uid) return;
  const give = (name: string): Promise<void> => lchown(path.join(folder, name), user.uid, user.gid);
  await Promise.all((await readdir(folder, { recursive: true })).map(give));
  await give('');
}
