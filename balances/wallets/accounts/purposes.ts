import { Decimal } from '../../../core/decimal.js';
import type { Sql } from '../../../platform/postgres/database.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Lot, LotDebits } from '../ledger/lot.js';
import { lotTable } from '../ledger/rows.js';

/** What a purpose's entries have taken from one lot and not given back. */
export interface DebitedLot {
  readonly purpose: string;
  readonly lot: Lot;
  readonly taken: Decimal;
}

/** The earliest expiry first. */
export async function debitedLots(sql: Sql, purposes: readonly string[]): Promise<DebitedLot[]> {
  if (purposes.length === 0) return [];
  const rows = await sql.query<{ purpose: string; taken: string }>(
    `SELECT wallet_lots.*, claim AS purpose, taken FROM (
       SELECT claim, lot_id AS id, -sum(credits) AS taken
       FROM wallet_transactions JOIN wallet_movements ON transaction_id = id
       WHERE claim = ANY($1) GROUP BY 1, 2
     ) AS debited JOIN wallet_lots USING (id) WHERE taken > 0 ORDER BY expires_at, id`,
    [purposes],
  );
  return rows.map((row) => ({
    purpose: row.purpose,
    lot: lotTable.fromRow(row),
    taken: new Decimal(row.taken),
  }));
}

/**
 * By purpose, its debits on these ledgers. The ledgers take in those lots, used up or not, so that
 * credits can return to them.
 */
export async function loadDebitsFor(
  sql: Sql,
  ledgers: readonly Ledger[],
  purposes: readonly string[],
): Promise<Map<string, LotDebits>> {
  const byWallet = new Map(ledgers.map((ledger) => [ledger.wallet.id, ledger]));
  const debitsByPurpose = new Map<string, Map<string, Decimal>>();
  for (const { purpose, lot, taken } of await debitedLots(sql, purposes)) {
    const ledger = byWallet.get(lot.walletId);
    if (ledger === undefined) continue;
    ledger.adopt(lot);
    debitsByPurpose.set(purpose, (debitsByPurpose.get(purpose) ?? new Map()).set(lot.id, taken));
  }
  return debitsByPurpose;
}
