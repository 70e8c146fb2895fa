import type { AlertState } from '../balances/wallets/wallet.js';
import { DAY_MS, HOUR_MS, type Instant } from '../core/clock.js';
import { newId } from '../core/ids.js';
import type { PageRequest } from '../platform/http/pagination.js';
import type { Job } from '../platform/module.js';
import type { Platform } from '../platform/platform.js';
import { named, nullable, TEXT, TIME } from '../platform/postgres/columns.js';
import type { Sql } from '../platform/postgres/database.js';
import { Table } from '../platform/postgres/table.js';
import type { AlertType, Reading } from './evaluation/alert.js';

const ENTRIES_PER_DELETE = 5000;

export interface LoggedChange {
  readonly customerId: string;
  readonly reading: Reading;
  readonly previous: AlertState;
}

export interface AlertLogEntry {
  readonly id: string;
  readonly environmentId: string;
  readonly customerId: string;
  readonly type: AlertType;
  readonly walletId: string | null;
  readonly featureId: string | null;
  readonly previousState: AlertState;
  readonly state: AlertState;
  readonly value: string;
  readonly createdAt: Instant;
}

export interface AlertLogFilter {
  readonly customerId?: string;
  readonly type?: AlertType;
  readonly state?: AlertState;
  readonly entityType?: 'wallet' | 'feature';
  readonly entityId?: string;
  readonly start?: Instant;
  readonly end?: Instant;
}

const table = new Table<AlertLogEntry>('alert_log', {
  id: TEXT,
  environmentId: TEXT,
  customerId: TEXT,
  type: named('alert_type', TEXT),
  walletId: nullable(TEXT),
  featureId: nullable(TEXT),
  previousState: TEXT,
  state: TEXT,
  value: TEXT,
  createdAt: TIME,
});

export async function logChanges(
  sql: Sql,
  environmentId: string,
  changes: readonly LoggedChange[],
  now: Instant,
): Promise<void> {
  const entries = changes.map(({ customerId, previous, reading }) => ({
    id: newId('alert'),
    environmentId,
    customerId,
    type: reading.type,
    walletId: reading.walletId ?? null,
    featureId: reading.featureId ?? null,
    previousState: previous,
    state: reading.state,
    value: reading.value.toString(),
    createdAt: now,
  }));
  await table.insert(sql, entries);
}

const MATCHING = `FROM alert_log WHERE environment_id = $1
  AND ($2::text IS NULL OR customer_id = $2)
  AND ($3::text IS NULL OR alert_type = $3)
  AND ($4::text IS NULL OR state = $4)
  AND ($5::text IS NULL OR (feature_id IS NULL) = ($5 = 'wallet'))
  AND ($6::text IS NULL OR $6 IN (wallet_id, feature_id))
  AND ($7::timestamptz IS NULL OR created_at >= $7)
  AND ($8::timestamptz IS NULL OR created_at < $8)`;

export async function searchAlertLog(
  sql: Sql,
  environmentId: string,
  filter: AlertLogFilter,
  page: PageRequest,
): Promise<{ entries: AlertLogEntry[]; total: number }> {
  const { customerId, type, state, entityType, entityId } = filter;
  const times = [filter.start, filter.end].map((at) => (at === undefined ? null : new Date(at)));
  const values = [environmentId, customerId, type, state, entityType, entityId, ...times];
  const [entries, [counted]] = await Promise.all([
    table.query(sql, `SELECT * ${MATCHING} ORDER BY id ${page.order} LIMIT $9 OFFSET $10`, [
      ...values,
      page.limit,
      page.offset,
    ]),
    sql.query<{ total: number }>(`SELECT count(*) AS total ${MATCHING}`, values),
  ]);
  return { entries, total: counted?.total ?? 0 };
}

export function alertLogRetentionJob({ database, clock }: Platform, days: number): Job {
  return {
    name: 'alert-log-retention',
    everyMs: HOUR_MS,
    async run(signal): Promise<void> {
      for (let full = true; full && !signal.aborted; ) {
        const deleted = await database.query(
          `DELETE FROM alert_log WHERE id IN (
             SELECT id FROM alert_log WHERE created_at < $1 LIMIT $2 FOR UPDATE SKIP LOCKED
           ) RETURNING 1`,
          [new Date(clock.now() - days * DAY_MS), ENTRIES_PER_DELETE],
        );
        full = deleted.length === ENTRIES_PER_DELETE;
      }
    },
  };
}
