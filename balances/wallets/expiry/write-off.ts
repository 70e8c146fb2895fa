import type { Decimal } from '../../../core/decimal.js';
import { groupBy } from '../../../core/group-by.js';
import type { Sql, Transaction } from '../../../platform/postgres/database.js';
import { isInForce } from '../../../subscriptions/model/subscription.js';
import type { Account } from '../accounts/account.js';
import { CUSTOMERS_PER_BATCH } from '../accounts/in-batches.js';
import { lockAccounts, type Owner } from '../accounts/open-accounts.js';
import { saveAccounts } from '../accounts/save-accounts.js';
import type { WalletsContext } from '../context.js';
import type { Ledger } from '../ledger/ledger.js';
import type { LotDebits } from '../ledger/lot.js';
import {
  expiredLots,
  NO_USAGE,
  pendingDebits,
  ratePendingUsage,
  unspent,
  upToDate,
  walletsOf,
} from '../spending/pending-usage.js';
import { checkpointsForLots } from '../spending/spend-lots.js';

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
  return sql.query<Owner>(
    `SELECT DISTINCT customer_id AS "customerId", environment_id AS "environmentId"
     FROM wallet_lots JOIN wallets ON wallets.id = wallet_id
     WHERE remaining > 0 AND expires_at <= $1 AND customer_id > $2
       AND environment_id = coalesce($3, environment_id)
     ORDER BY 1 LIMIT $4`,
    [new Date(platform.clock.now()), afterCustomerId, environmentId ?? null, CUSTOMERS_PER_BATCH],
  );
}

export async function expireCredits(
  context: WalletsContext,
  transaction: Transaction,
  owners: readonly Owner[],
): Promise<Expiry[]> {
  const accounts = [...(await lockAccounts(context, transaction, owners)).values()];
  const skipped = await findSkipped(context, transaction, accounts);
  const wallets = walletsOf(accounts).filter(({ ledger }) => expiredLots(ledger).length > 0);
  const { usage } = await ratePendingUsage(
    context,
    wallets,
    checkpointsForLots,
    upToDate(transaction),
  );
  const expiries = wallets.flatMap(({ account, ledger }) => {
    const spent = pendingDebits(ledger, usage.get(ledger) ?? NO_USAGE);
    return writeOffExpired(ledger, spent, skipped.get(account.customer.id));
  });
  await saveAccounts(context, transaction, accounts);
  for (const { skipReason: reason } of expiries) {
    if (reason !== undefined) context.metrics.skippedExpiries.inc({ reason });
  }
  return expiries;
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

async function findSkipped(
  { settings, billing }: WalletsContext,
  sql: Sql,
  accounts: readonly Account[],
): Promise<Map<string, SkipReason>> {
  const skipped = new Map<string, SkipReason>();
  if (settings.METERLINE_EXPIRY_SKIP_ACTIVE_INVOICE) {
    const byEnvironment = groupBy(accounts, ({ customer }) => customer.environmentId);
    for (const [environmentId, group] of byEnvironment) {
      const ids = group.map(({ customer }) => customer.id);
      const open = (await billing.openInvoices?.(sql, environmentId, ids)) ?? [];
      for (const id of open) skipped.set(id, 'active_invoice');
    }
  }
  if (settings.METERLINE_EXPIRY_SKIP_ACTIVE_SUBSCRIPTION) {
    for (const { customer, subscriptions, now } of accounts) {
      const isActive = subscriptions.some((subscription) => isInForce(subscription, now));
      if (isActive) skipped.set(customer.id, 'active_subscription');
    }
  }
  return skipped;
}
