import { DAY_MS } from '../../../core/clock.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import type { OutgoingMessage } from '../../../platform/outbox.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import { CUSTOMERS_PER_BATCH } from '../accounts/in-batches.js';
import { lockAccounts, type Owner, ownerRows } from '../accounts/open-accounts.js';
import { saveAccounts, walletMessage } from '../accounts/save-accounts.js';
import type { WalletsContext } from '../context.js';
import { presentWallet } from '../http/present-wallet.js';
import type { Ledger } from '../ledger/ledger.js';
import { type LotDebits, REMINDER_DAYS } from '../ledger/lot.js';
import {
  creditBalanceOf,
  NO_USAGE,
  pendingDebits,
  ratePendingUsage,
  unspent,
  walletsOf,
} from '../spending/pending-usage.js';
import { checkpointsForLots } from '../spending/spend-lots.js';
import { valueOfCredits } from '../wallet.js';

export function findDueReminders(
  { platform }: WalletsContext,
  afterCustomerId: string,
): Promise<Owner[]> {
  return ownerRows.query(
    platform.database,
    `SELECT DISTINCT customer_id, environment_id
     FROM wallet_lots JOIN wallets ON wallets.id = wallet_id
     WHERE remaining > 0 AND remind_at <= $1 AND expires_at > $1 AND customer_id > $2
     ORDER BY 1 LIMIT $3`,
    [new Date(platform.clock.now()), afterCustomerId, CUSTOMERS_PER_BATCH],
  );
}

export async function sendReminders(
  context: WalletsContext,
  transaction: Transaction,
  owners: readonly Owner[],
): Promise<void> {
  const accounts = [...(await lockAccounts(context, transaction, owners)).values()];
  const wallets = walletsOf(accounts);
  const { usage } = await ratePendingUsage(context, wallets, checkpointsForLots);
  const messages = wallets.flatMap(({ ledger }) =>
    remind(ledger, pendingDebits(ledger, usage.get(ledger) ?? NO_USAGE)),
  );
  await saveAccounts(context, transaction, accounts);
  await context.outbox.enqueue(transaction, messages);
}

/** Of the reminders that are due for a lot only the most urgent is sent, and none if it is spent. */
function remind(ledger: Ledger, spent: LotDebits): OutgoingMessage[] {
  const { now } = ledger;
  return ledger.liveLots.flatMap((lot) => {
    const { expiresAt, remindAt } = lot;
    if (expiresAt === undefined || remindAt === undefined || remindAt > now) return [];
    const dates = REMINDER_DAYS.map((days) => ({ days, at: expiresAt - days * DAY_MS }));
    ledger.setReminder(lot, dates.find(({ at }) => at > now)?.at);
    const credits = unspent(lot, spent);
    if (credits.lte(0)) return [];
    const { wallet } = ledger;
    return walletMessage(wallet, 'wallet.credits.expiring', {
      wallet: presentWallet(wallet, creditBalanceOf(ledger, spent)),
      wallet_transaction_id: lot.id,
      credits: credits.toString(),
      amount: valueOfCredits(credits, wallet.conversionRate).toString(),
      expiry_date: formatTimestamp(expiresAt),
      days_before: dates.findLast(({ at }) => at <= now)?.days,
    });
  });
}
