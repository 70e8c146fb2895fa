import type { Decimal } from '../../../core/decimal.js';
import type { Sql } from '../../../platform/postgres/database.js';
import { CUSTOMERS_PER_BATCH } from '../accounts/in-batches.js';
import { type Owner, ownerRows } from '../accounts/open-accounts.js';
import type { WalletsContext } from '../context.js';
import type { Ledger } from '../ledger/ledger.js';
import type { LotDebits } from '../ledger/lot.js';
import { expiredLots, unspent } from '../spending/pending-usage.js';

export const SKIP_REASONS = ['active_subscription', 'active_invoice'] as const;
export type SkipReason = (typeof SKIP_REASONS)[number];

export interface Expiry {
  readonly ledger: Ledger;
  readonly lotId: string;
  readonly credits: Decimal;
  /** The debit that wrote it off. Absent if that was skipped. */
  readonly entryId?: string;
  readonly skipReason?: SkipReason;
}

/** The next customers, in order of id, who have credits left in an expired lot. */
export function findExpired(
  { platform }: WalletsContext,
  sql: Sql,
  afterCustomerId: string,
  environmentId?: string,
): Promise<Owner[]> {
  return ownerRows.query(
    sql,
    `SELECT DISTINCT customer_id, environment_id
     FROM wallet_lots JOIN wallets ON wallets.id = wallet_id
     WHERE remaining > 0 AND expires_at <= $1 AND customer_id > $2
       AND environment_id = coalesce($3, environment_id)
     ORDER BY 1 LIMIT $4`,
    [new Date(platform.clock.now()), afterCustomerId, environmentId ?? null, CUSTOMERS_PER_BATCH],
  );
}

/** What usage spent of an expired lot stays in it, until the invoice for that usage takes it. */
export function writeOffExpired(
  ledger: Ledger,
  spent: LotDebits,
  skipReason?: SkipReason,
): Expiry[] {
  return expiredLots(ledger).flatMap((lot) => {
    const credits = unspent(lot, spent);
    if (credits.lt(0)) ledger.writeOff(lot.id, credits);
    if (credits.lte(0)) return [];
    const entryId = skipReason === undefined ? ledger.writeOff(lot.id, credits).id : undefined;
    return { ledger, lotId: lot.id, credits, entryId, skipReason };
  });
}
