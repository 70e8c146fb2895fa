import type { Customer } from '../../../catalog/customers/customer.js';
import type { OutgoingMessage } from '../../../platform/outbox.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import type { WalletsContext } from '../context.js';
import { applicationTable, SCHEDULE_KEY, scheduleTable } from '../grants/grant-tables.js';
import { presentEntry } from '../http/present-entry.js';
import { presentWallet } from '../http/present-wallet.js';
import type { Entry } from '../ledger/entry.js';
import type { Ledger } from '../ledger/ledger.js';
import { entryTable, lotTable, movementTable, walletTable } from '../ledger/rows.js';
import type { Wallet } from '../wallet.js';
import type { Account } from './account.js';

/** Writes what was done to locked accounts, with its webhooks. Call it once for each load. */
export async function saveAccounts(
  context: WalletsContext,
  transaction: Transaction,
  accounts: Iterable<Account>,
): Promise<void> {
  const all = [...accounts];
  const changed = all.filter(({ ledgers }) => ledgers.some((ledger) => ledger.hasChanged));
  const ledgers = changed.flatMap((account) => account.ledgers.filter((each) => each.hasChanged));
  const entries = ledgers.flatMap((ledger) => [...ledger.newEntries, ...ledger.resolvedEntries]);
  const lots = ledgers.flatMap((ledger) => [...ledger.changedLots.values()]);
  const schedules = all.flatMap((account) => account.changedSchedules);
  await walletTable.put(
    transaction,
    ledgers.map(({ wallet }) => wallet),
  );
  await entryTable.put(transaction, entries);
  await lotTable.put(transaction, lots);
  await movementTable.insert(
    transaction,
    ledgers.flatMap(({ movements }) => movements),
  );
  await scheduleTable.put(transaction, schedules, SCHEDULE_KEY);
  await applicationTable.insert(
    transaction,
    all.flatMap((account) => account.newApplications),
  );
  await context.outbox.enqueue(transaction, ledgers.flatMap(messagesOf));
  await publishChanges(
    context,
    transaction,
    changed.map(({ customer }) => customer),
  );
  transaction.afterCommit(() => {
    for (const { status, type, reason } of entries) {
      if (status === 'completed') context.metrics.entries.inc({ type, reason });
    }
  });
}

export async function publishChanges(
  { platform }: WalletsContext,
  transaction: Transaction,
  customers: readonly Customer[],
): Promise<void> {
  for (const { environmentId, externalId: externalCustomerId } of customers) {
    const change = { topic: 'customer', environmentId, externalCustomerId } as const;
    await platform.changes.publish(transaction, change);
  }
}

export function walletMessage(
  { environmentId, customerId }: Wallet,
  eventType: string,
  payload: OutgoingMessage['payload'],
): OutgoingMessage {
  return { environmentId, customerId, eventType, payload };
}

function messagesOf(ledger: Ledger): OutgoingMessage[] {
  const { wallet, now } = ledger;
  const present = (entry: Entry): unknown =>
    presentEntry(entry, ledger.changedLots.get(entry.id)?.remaining, now);
  const opened = ledger.isNew ? [presentWallet(wallet, wallet.ledgerCredits)] : [];
  return [
    ...opened.map((shown) => walletMessage(wallet, 'wallet.created', { wallet: shown })),
    ...ledger.newEntries.map((entry) =>
      walletMessage(wallet, 'wallet.transaction.created', { transaction: present(entry) }),
    ),
    ...ledger.resolvedEntries.map((entry) =>
      walletMessage(wallet, 'wallet.transaction.updated', { updated_transaction: present(entry) }),
    ),
  ];
}
