import type { Instant } from '../../../core/clock.js';
import type { Decimal } from '../../../core/decimal.js';
import { groupBy } from '../../../core/group-by.js';
import { BOOLEAN, DECIMAL, optional, TEXT, TIME } from '../../../platform/postgres/columns.js';
import type { Sql } from '../../../platform/postgres/database.js';
import { Table } from '../../../platform/postgres/table.js';
import { usagePurpose } from '../ledger/entry.js';

/** What one document billed of one period's usage. On a correction, these are differences. */
export interface Settlement {
  readonly id: string;
  readonly customerId: string;
  readonly subscriptionId: string;
  readonly currency: string;
  readonly periodStart: Instant;
  readonly periodEnd: Instant;
  /** Absent: a wallet paid this ahead of the invoice, when it was terminated. */
  readonly invoiceId?: string;
  readonly amount: Decimal;
  readonly covered: Decimal;
  readonly unpaid: Decimal;
  readonly voided: boolean;
}

export const settlementTable = new Table<Settlement>('wallet_settlements', {
  id: TEXT,
  customerId: TEXT,
  subscriptionId: TEXT,
  currency: TEXT,
  periodStart: TIME,
  periodEnd: TIME,
  invoiceId: optional(TEXT),
  amount: DECIMAL,
  covered: DECIMAL,
  unpaid: DECIMAL,
  voided: BOOLEAN,
});

export type PeriodKey = Pick<Settlement, 'subscriptionId' | 'periodStart'>;

export function purposeOf({ subscriptionId, periodStart }: PeriodKey): string {
  return usagePurpose(subscriptionId, periodStart);
}

/** Every settlement of these periods, grouped by period under `purposeOf`. */
export async function loadSettlements(
  sql: Sql,
  periods: readonly PeriodKey[],
): Promise<Map<string, Settlement[]>> {
  const settlements = await settlementTable.query(
    sql,
    `SELECT * FROM wallet_settlements WHERE (subscription_id, period_start) IN (
       SELECT * FROM unnest($1::text[], $2::timestamptz[])
     ) ORDER BY id`,
    [
      periods.map(({ subscriptionId }) => subscriptionId),
      periods.map(({ periodStart }) => new Date(periodStart)),
    ],
  );
  return groupBy(settlements, purposeOf);
}

export async function deleteSettlements(sql: Sql, ids: readonly string[]): Promise<void> {
  if (ids.length > 0) await sql.query('DELETE FROM wallet_settlements WHERE id = ANY($1)', [ids]);
}
