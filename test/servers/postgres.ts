import { chown, mkdir } from 'node:fs/promises';
import path from 'node:path';
import pg from 'pg';
import { withChildren } from '../../load-tests/process-usage.js';
import { findInstallation } from '../../platform/postgres/embedded/installation.js';
import { run } from './downloads.js';
import { freePort, LOOPBACK } from './ports.js';
import { ServerProcess } from './server-process.js';

export interface PostgresServer {
  readonly process: ServerProcess;
  readonly port: number;
  readonly url: string;
}

/** Every user must be able to reach `directory`, since root runs the server as another. */
export async function startPostgres(directory: string): Promise<PostgresServer> {
  await mkdir(directory, { recursive: true });
  const { programs, user } = await findInstallation();
  if (user) await chown(directory, user.uid, user.gid);
  const options = { ...user, cwd: directory };
  const data = path.join(directory, 'data');
  await run(
    path.join(programs, 'initdb'),
    ['-D', data, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    options,
  );
  const port = await freePort();
  const url = `postgres://postgres@${LOOPBACK}:${port}/postgres`;
  const settings = ['unix_socket_directories=', 'max_connections=400', 'shared_buffers=64MB'];
  const server = new ServerProcess({
    name: 'PostgreSQL',
    command: path.join(programs, 'postgres'),
    args: ['-D', data, '-h', LOOPBACK, '-p', `${port}`, ...settings.flatMap((s) => ['-c', s])],
    options,
    logFile: path.join(directory, 'postgres.log'),
    startAttempts: 10,
    stopSignal: 'SIGQUIT',
    probe: () => askPostgres(url, 'SELECT 1'),
  });
  await server.start();
  await askPostgres(url, 'CREATE SEQUENCE test_stores');
  return { process: server, port, url };
}

/** Stops the server and its backends, which are each in a group of their own. Gives the thaw. */
export function freezePostgres({ process: server }: PostgresServer): () => void {
  server.freeze();
  // A stopped parent reaps no child, so each id stays its child's until the thaw.
  const children = withChildren(server.pid as number).slice(1);
  for (const pid of children) process.kill(pid, 'SIGSTOP');
  return () => {
    for (const pid of children.splice(0)) process.kill(pid, 'SIGCONT');
    server.thaw();
  };
}

/** Runs one statement on a connection of its own. */
export async function askPostgres<Row extends object>(url: string, sql: string): Promise<Row[]> {
  const client = new pg.Client({ connectionString: url });
  client.on('error', () => {});
  try {
    await client.connect();
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}
