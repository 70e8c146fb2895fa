import { Decimal } from '../../../core/decimal.js';
import type { Sql } from '../../../platform/postgres/database.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Draws, Lot } from '../ledger/lot.js';
import { lotTable } from '../ledger/rows.js';

/** What a claim's entries have taken from one lot and not given back. */
export interface ClaimedLot {
  readonly claim: string;
  readonly lot: Lot;
  readonly taken: Decimal;
}

/** The earliest expiry first. */
export async function claimedLots(sql: Sql, claims: readonly string[]): Promise<ClaimedLot[]> {
  if (claims.length === 0) return [];
  const rows = await sql.query<{ claim: string; taken: string }>(
    `SELECT wallet_lots.*, claim, taken FROM (
       SELECT claim, lot_id AS id, -sum(credits) AS taken
       FROM wallet_transactions JOIN wallet_movements ON transaction_id = id
       WHERE claim = ANY($1) GROUP BY 1, 2
     ) AS claimed JOIN wallet_lots USING (id) WHERE taken > 0 ORDER BY expires_at, id`,
    [claims],
  );
  return rows.map((row) => ({
    claim: row.claim,
    lot: lotTable.fromRow(row),
    taken: new Decimal(row.taken),
  }));
}

/**
 * By claim, its draws on these ledgers. The ledgers take in those lots, used up or not, so that
 * credits can return to them.
 */
export async function loadClaims(
  sql: Sql,
  ledgers: readonly Ledger[],
  claims: readonly string[],
): Promise<Map<string, Draws>> {
  const byWallet = new Map(ledgers.map((ledger) => [ledger.wallet.id, ledger]));
  const drawsByClaim = new Map<string, Map<string, Decimal>>();
  for (const { claim, lot, taken } of await claimedLots(sql, claims)) {
    const ledger = byWallet.get(lot.walletId);
    if (ledger === undefined) continue;
    ledger.adopt(lot);
    drawsByClaim.set(claim, (drawsByClaim.get(claim) ?? new Map()).set(lot.id, taken));
  }
  return drawsByClaim;
}
