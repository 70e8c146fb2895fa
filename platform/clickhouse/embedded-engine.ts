import { mkdir, rm, writeFile } from 'node:fs/promises';
import path from 'node:path';
import type { Session } from 'chdb';
import { OperatorError } from '../../core/errors.js';
import { LendingPool } from '../lending-pool.js';
import type { ClickHouseSettings } from './clickhouse.js';
import { BASE_SETTINGS, type Engine } from './engine.js';
import { literal } from './literal.js';

const DATABASE = 'meterline';
const MAX_WAITING = 2000;
const MAX_READERS = 4;

/** chdb, in this process. It runs on the main thread only, and on one folder at a time. */
export async function openEmbeddedEngine(folder: string): Promise<Engine> {
  const chdb = await import('chdb').catch((cause: unknown) => {
    throw new OperatorError('The embedded ClickHouse does not load here: set CLICKHOUSE_URL', {
      cause,
    });
  });
  await mkdir(folder, { recursive: true });
  const sessions = Array.from({ length: 1 + readerCount() }, () => {
    const session = new chdb.Session(folder, { connectionArgs: ['--async_load_databases=0'] });
    session.query(`CREATE DATABASE IF NOT EXISTS ${DATABASE}`);
    session.query(`USE ${DATABASE}`);
    session.query(`SET ${assignments(BASE_SETTINGS)}`);
    return session;
  });
  const writer = new LendingPool(sessions.slice(0, 1), MAX_WAITING);
  const readers = new LendingPool(sessions.slice(1).map(withSettings), MAX_WAITING);
  const blockFile = path.join(folder, 'insert.block');
  return {
    run: (sql, format, settings) => readers.use((run) => run(sql, format, settings)),
    // chdb's own insert call takes text formats only.
    insert: ({ table, columns, format, data }, settings) =>
      writer.use(async (session) => {
        try {
          await writeFile(blockFile, data);
          await session.queryAsync(
            `INSERT INTO ${table} (${columns.join(', ')}) FROM INFILE ${literal(escapeGlobs(blockFile))}
             SETTINGS ${assignments(settings)} FORMAT ${format}`,
          );
        } finally {
          await rm(blockFile, { force: true });
        }
      }),
    async close(): Promise<void> {
      for (const session of sessions) session.close();
      await chdb.drainPending();
    },
  };
}

/**
 * A running query holds one of libuv's threads, which also run the log's fsync. With one for the
 * writer and one always left over, no query can hold up an acknowledgement.
 */
function readerCount(): number {
  const threads = Number(process.env.UV_THREADPOOL_SIZE) || 4;
  return Math.max(1, Math.min(MAX_READERS, threads - 2));
}

/** A session has no settings for one query, so each query first undoes those of the last. */
function withSettings(session: Session): Engine['run'] {
  let changed = new Set<string>();
  return async (sql, format, settings) => {
    const undo = [...changed].map((name) => {
      const base = BASE_SETTINGS[name];
      return `SET ${name} = ${base === undefined ? 'DEFAULT' : settingValue(base)};`;
    });
    const names = Object.keys(settings);
    const apply = names.length === 0 ? '' : `SET ${assignments(settings)};`;
    changed = new Set([...changed, ...names]);
    const result = await session.queryAsync(undo.join('') + apply + sql, {
      format: format ?? 'Null',
    });
    changed = new Set(names);
    const bytes = result.bytes();
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  };
}

function assignments(settings: ClickHouseSettings): string {
  return Object.entries(settings)
    .map(([name, value]) => `${name} = ${settingValue(value)}`)
    .join(', ');
}

function settingValue(value: string | number): string {
  return typeof value === 'number' ? String(value) : literal(value);
}

/** INFILE reads its path as a pattern, in which `?` stands for any one character. */
function escapeGlobs(file: string): string {
  return file.replace(/[*{}]/g, '?');
}
