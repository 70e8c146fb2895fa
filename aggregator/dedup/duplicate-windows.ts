import type { Sql } from '../../platform/postgres/database.js';

/** The duplicate window is a setting, so whoever judges past batches needs the one of their day. */
export interface DuplicateWindows {
  readonly widestMs: number;
  /** ClickHouse SQL for the window of a batch, in milliseconds. */
  sql(batch: string): string;
}

export async function noteDuplicateWindow(sql: Sql, windowMs: number): Promise<void> {
  await sql.query(
    `INSERT INTO duplicate_windows SELECT last_number + 1, $1 FROM batch_counter
     WHERE $1 IS DISTINCT FROM (SELECT window_ms FROM duplicate_windows ORDER BY first_batch DESC LIMIT 1)
     ON CONFLICT (first_batch) DO UPDATE SET window_ms = excluded.window_ms`,
    [windowMs],
  );
}

/** Batches from before the first record are taken to have had its window. */
export async function loadDuplicateWindows(sql: Sql, settingMs: number): Promise<DuplicateWindows> {
  const rows = await sql.query<{ first: number; ms: number }>(
    'SELECT first_batch AS first, window_ms AS ms FROM duplicate_windows ORDER BY first_batch',
  );
  const windows = rows.length > 0 ? rows : [{ first: 0, ms: settingMs }];
  return {
    widestMs: Math.max(...windows.map(({ ms }) => ms)),
    sql: (batch) =>
      `[${windows.map(({ ms }) => ms)}][greatest(1, arrayCount(first -> first <= ${batch}, [${windows.map(({ first }) => first)}]))]`,
  };
}
