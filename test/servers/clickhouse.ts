import { mkdir } from 'node:fs/promises';
import path from 'node:path';
import { packageRoot } from '../../platform/package-root.js';
import { freePort, LOOPBACK, probeUrl } from './ports.js';
import { ServerProcess } from './server-process.js';

export interface ClickHouseServer {
  readonly process: ServerProcess;
  readonly port: number;
  readonly url: string;
}

export async function startClickHouse(directory: string): Promise<ClickHouseServer> {
  await mkdir(directory, { recursive: true });
  const port = await freePort();
  const url = `http://${LOOPBACK}:${port}`;
  const server = new ServerProcess({
    name: 'ClickHouse',
    command: process.execPath,
    args: [
      path.join(packageRoot, 'test/servers/clickhouse-server.mjs'),
      `--path=${path.join(directory, 'data')}`,
      `--listen_host=${LOOPBACK}`,
      `--http_port=${port}`,
    ],
    options: { cwd: directory },
    logFile: path.join(directory, 'clickhouse.log'),
    probe: () => probeUrl(`${url}/?query=SELECT+1`),
  });
  await server.start();
  return { process: server, port, url };
}

/** Runs one statement, and gives its output as text. */
export async function askClickHouse(url: string, sql: string): Promise<string> {
  const { origin, pathname } = new URL(url);
  const database = pathname.slice(1) || 'default';
  const response = await fetch(`${origin}/?database=${database}`, { method: 'POST', body: sql });
  const text = await response.text();
  if (!response.ok) throw new Error(`ClickHouse refused ${sql.slice(0, 200)}: ${text}`);
  return text;
}
