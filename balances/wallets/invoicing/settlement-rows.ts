import type { Instant } from '../../../core/clock.js';
import type { Decimal } from '../../../core/decimal.js';
import { groupBy } from '../../../core/group-by.js';
import type { Sql } from '../../../platform/postgres/database.js';
import { BOOLEAN, DECIMAL, TEXT, TIME } from '../../../platform/records/record-table.js';
import { usagePurpose } from '../ledger/entry.js';
import { BatchTable } from '../ledger/rows.js';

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

export const settlementTable = new BatchTable<Settlement>('wallet_settlements', {
  id: ['id', TEXT],
  customerId: ['customer_id', TEXT],
  subscriptionId: ['subscription_id', TEXT],
  currency: ['currency', TEXT],
  periodStart: ['period_start', TIME],
  periodEnd: ['period_end', TIME],
  invoiceId: ['invoice_id', TEXT],
  amount: ['amount', DECIMAL],
  covered: ['covered', DECIMAL],
  unpaid: ['unpaid', DECIMAL],
  voided: ['voided', BOOLEAN],
});

export type PeriodKey = Pick<Settlement, 'subscriptionId' | 'periodStart'>;

export function purposeOf({ subscriptionId, periodStart }: PeriodKey): string {
  return usagePurpose(subscriptionId, periodStart);
}

/** Every settlement of these periods, by the purpose of the period. */
export async function loadSettlements(
  sql: Sql,
  periods: readonly PeriodKey[],
): Promise<Map<string, Settlement[]>> {
  const rows = await sql.query(
    `SELECT * FROM wallet_settlements WHERE (subscription_id, period_start) IN (
       SELECT * FROM unnest($1::text[], $2::timestamptz[])
     ) ORDER BY id`,
    [
      periods.map(({ subscriptionId }) => subscriptionId),
      periods.map(({ periodStart }) => new Date(periodStart)),
    ],
  );
  return groupBy(
    rows.map((row) => settlementTable.fromRow(row)),
    purposeOf,
  );
}

export async function deleteSettlements(sql: Sql, ids: readonly string[]): Promise<void> {
  if (ids.length > 0) await sql.query('DELETE FROM wallet_settlements WHERE id = ANY($1)', [ids]);
}
