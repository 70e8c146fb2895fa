import { mkdir, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { findInstallation } from '../../platform/postgres/embedded/installation.js';
import { requireProgram } from './downloads.js';
import { freePort, LOOPBACK, probePort } from './ports.js';
import { ServerProcess } from './server-process.js';

export interface PgBouncer {
  readonly process: ServerProcess;
  /** The target's database, through the pooler. */
  readonly url: string;
}

/** All but the mode is as PgBouncer comes. Every user must be able to reach `directory`. */
export async function startPgBouncer(
  directory: string,
  target: string,
  mode: 'session' | 'transaction',
): Promise<PgBouncer> {
  await mkdir(directory, { recursive: true });
  const url = new URL(target);
  const port = await freePort();
  const config = path.join(directory, 'pgbouncer.ini');
  const users = path.join(directory, 'users.txt');
  await writeFile(users, `"${url.username}" ""\n`);
  await writeFile(
    config,
    `[databases]
* = host=${LOOPBACK} port=${url.port}
[pgbouncer]
listen_addr = ${LOOPBACK}
listen_port = ${port}
unix_socket_dir =
auth_type = trust
auth_file = ${users}
pool_mode = ${mode}
`,
  );
  const server = new ServerProcess({
    name: 'PgBouncer',
    command: requireProgram('pgbouncer', 'Install PgBouncer.'),
    args: [config],
    // It refuses to run as root, as PostgreSQL does.
    options: { ...(await findInstallation()).user, cwd: directory },
    logFile: path.join(directory, 'pgbouncer.log'),
    probe: () => probePort(port),
  });
  await server.start();
  url.port = `${port}`;
  return { process: server, url: url.href };
}
