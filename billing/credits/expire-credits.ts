import type { Account } from '../../balances/wallets/accounts/account.js';
import { lockAccounts, type Owner } from '../../balances/wallets/accounts/open-accounts.js';
import { saveAccounts } from '../../balances/wallets/accounts/save-accounts.js';
import {
  type Expiry,
  type SkipReason,
  writeOffExpired,
} from '../../balances/wallets/expiry/write-off.js';
import {
  expiredLots,
  NO_USAGE,
  pendingDebits,
  ratePendingUsage,
  upToDate,
  walletsOf,
} from '../../balances/wallets/spending/pending-usage.js';
import { checkpointsForLots } from '../../balances/wallets/spending/spend-lots.js';
import { groupBy } from '../../core/group-by.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import { isInForce } from '../../subscriptions/model/subscription.js';
import type { CreditsContext } from './context.js';

export async function expireCredits(
  context: CreditsContext,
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

async function findSkipped(
  { settings, invoices }: CreditsContext,
  sql: Sql,
  accounts: readonly Account[],
): Promise<Map<string, SkipReason>> {
  const skipped = new Map<string, SkipReason>();
  if (settings.METERLINE_EXPIRY_SKIP_ACTIVE_INVOICE) {
    const byEnvironment = groupBy(accounts, ({ customer }) => customer.environmentId);
    for (const [environmentId, group] of byEnvironment) {
      const ids = group.map(({ customer }) => customer.id);
      const open = await invoices.customersWithOpenInvoices(sql, environmentId, ids);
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
