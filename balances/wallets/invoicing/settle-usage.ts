import type { Instant } from '../../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { newId } from '../../../core/ids.js';
import { mapYielding } from '../../../core/map-yielding.js';
import type { Sql, Transaction } from '../../../platform/postgres/database.js';
import { type Account, findLedger, type OpenPeriod, periodsOf } from '../accounts/account.js';
import { type LoadOptions, loadAccounts } from '../accounts/load-accounts.js';
import { accountOf, customersOf, lockAccounts } from '../accounts/open-accounts.js';
import { loadDebitsFor } from '../accounts/purposes.js';
import { publishChanges, saveAccounts } from '../accounts/save-accounts.js';
import type { WalletsContext } from '../context.js';
import { usagePurpose } from '../ledger/entry.js';
import { addDebits, type LotDebits, NO_DEBITS, negateDebits } from '../ledger/lot.js';
import {
  demandsOf,
  NO_USAGE,
  type PendingUsage,
  type PeriodsToRate,
  ratePeriods,
} from '../spending/pending-usage.js';
import { checkpointsForLots, checkpointsWithin } from '../spending/spend-lots.js';
import type { InvoicedUsage, UsageToSettle } from '../wallets.js';
import { type Billed, coverBounds, coverPeriod, valueOfDebits } from './cover.js';
import { creditAmount } from './refunds.js';
import {
  deleteSettlements,
  loadSettlements,
  type Settlement,
  settlementTable,
} from './settlement-rows.js';

/** What is known of the periods to settle, keyed by `purposeOf`. Each settlement updates it. */
interface History {
  readonly settlements: Map<string, Settlement[]>;
  readonly debits: Map<string, LotDebits>;
}

interface Outcome {
  readonly settlement: Settlement;
  /** Payments made ahead, which the settlement now includes. */
  readonly absorbed: readonly Settlement[];
}

export async function settleUsage(
  context: WalletsContext,
  transaction: Transaction,
  usage: readonly InvoicedUsage[],
): Promise<Decimal[]> {
  if (usage.length === 0) return [];
  const accounts = await lockAccounts(context, transaction, usage, replaying(usage));
  const history = await loadHistory(transaction, accounts, usage);
  const outcomes = await settleAll(context, accounts, history, usage);
  const settlements = outcomes.map(({ settlement }) => settlement);
  const absorbedIds = outcomes.flatMap(({ absorbed }) => absorbed.map(({ id }) => id));
  await saveAccounts(context, transaction, accounts.values());
  await deleteSettlements(transaction, absorbedIds);
  await settlementTable.insert(transaction, settlements);
  // Pending usage has become unpaid usage also where no credit moved.
  const unmoved = [...accounts.values()].filter(
    ({ ledgers }) => ledgers.length > 0 && !ledgers.some((ledger) => ledger.hasChanged),
  );
  await publishChanges(
    context,
    transaction,
    unmoved.map(({ customer }) => customer),
  );
  return settlements.map(({ covered }) => covered);
}

export async function previewSettlement(
  context: WalletsContext,
  unsaved: readonly UsageToSettle[],
): Promise<Decimal[]> {
  if (unsaved.length === 0) return [];
  const { accounts, history } = await context.platform.database.transaction(
    async (snapshot) => {
      const customers = await customersOf(context, snapshot, unsaved);
      const loaded = await loadAccounts(context, snapshot, customers, replaying(unsaved));
      return { accounts: loaded, history: await loadHistory(snapshot, loaded, unsaved) };
    },
    { snapshot: true },
  );
  // A guest's estimate has no customer, and so no credits.
  const usage = unsaved.map((each) => ({ ...each, invoiceId: 'preview' }));
  const known = usage.filter(({ customerId }) => accounts.has(customerId));
  const outcomes = await settleAll(context, accounts, history, known);
  return usage.map((each) => outcomes[known.indexOf(each)]?.settlement.covered ?? ZERO);
}

function replaying(usage: readonly UsageToSettle[]): LoadOptions {
  const replayFrom = new Map<string, Instant>();
  for (const { customerId, period } of usage) {
    replayFrom.set(customerId, Math.min(period.start, replayFrom.get(customerId) ?? period.start));
  }
  return { replayFrom };
}

async function loadHistory(
  sql: Sql,
  accounts: ReadonlyMap<string, Account>,
  usage: readonly UsageToSettle[],
): Promise<History> {
  const keys = usage.map(({ subscriptionId, period }) => ({
    subscriptionId,
    periodStart: period.start,
  }));
  const settlements = await loadSettlements(sql, keys);
  const ledgers = [...accounts.values()].flatMap((account) => account.ledgers);
  return { settlements, debits: await loadDebitsFor(sql, ledgers, [...settlements.keys()]) };
}

async function settleAll(
  context: WalletsContext,
  accounts: ReadonlyMap<string, Account>,
  history: History,
  usage: readonly InvoicedUsage[],
): Promise<Outcome[]> {
  const requests = await mapYielding(
    usage,
    (each) => [each, ratingFor(accountOf(accounts, each.customerId), each)] as const,
  );
  const rated = await ratePeriods(context, new Map(requests));
  return mapYielding(usage, (each) =>
    settle(accountOf(accounts, each.customerId), history, each, rated.usage.get(each) ?? NO_USAGE),
  );
}

function isPeriodOf({ subscriptionId, period }: UsageToSettle, open: OpenPeriod): boolean {
  return open.subscription.id === subscriptionId && open.period.start === period.start;
}

/**
 * The invoice gives the period's total, so its usage is read only if a lot began or expired within
 * it. Other periods matter only if they had begun by its end. Most settlements read nothing.
 */
function ratingFor(account: Account, usage: UsageToSettle): PeriodsToRate {
  const ledger = findLedger(account, usage.currency, 'PRE_PAID');
  if (ledger === undefined || ledger.lots.length === 0) return { periods: [], checkpoints: [] };
  const { period } = usage;
  const checkpoints = checkpointsForLots(ledger.lots, account.now);
  const periods = periodsOf(account, ledger.wallet).filter(
    (open) => !isPeriodOf(usage, open) && open.period.start < period.end,
  );
  const subscription = account.subscriptions.find(({ id }) => id === usage.subscriptionId);
  if (subscription !== undefined && checkpointsWithin(checkpoints, period).length > 0) {
    periods.push({ subscription, period, paidAhead: ZERO });
  }
  return { periods, checkpoints };
}

function settle(
  account: Account,
  history: History,
  usage: InvoicedUsage,
  rated: PendingUsage,
): Outcome {
  const { customerId, subscriptionId, currency, period, invoiceId } = usage;
  const purpose = usagePurpose(subscriptionId, period.start);
  const earlier = history.settlements.get(purpose) ?? [];
  const billed: Billed = {
    amount: sumDecimals(earlier.map(({ amount }) => amount)),
    covered: sumDecimals(earlier.map(({ covered }) => covered)),
    debits: history.debits.get(purpose) ?? NO_DEBITS,
  };
  const absorbed = earlier.filter((each) => each.invoiceId === undefined);
  const paidAhead = sumDecimals(absorbed.map(({ covered }) => covered));
  const total = Decimal.max(0, billed.amount.minus(paidAhead).plus(usage.amountAdded));
  account.openPeriods = account.openPeriods.filter((open) => !isPeriodOf(usage, open));
  const moved = moveCredits(account, history, { ...usage, total }, billed, rated);
  const amount = total.minus(billed.amount).plus(paidAhead);
  const covered = moved.plus(paidAhead);
  const settlement: Settlement = {
    id: newId('wset'),
    customerId,
    subscriptionId,
    currency,
    periodStart: period.start,
    periodEnd: period.end,
    invoiceId,
    amount,
    covered,
    unpaid: Decimal.max(0, amount.minus(covered)),
    voided: false,
  };
  history.settlements.set(purpose, [...earlier.filter((each) => each.invoiceId), settlement]);
  return { settlement, absorbed };
}

/** Answers by how much what credits cover of the period has grown. */
function moveCredits(
  account: Account,
  history: History,
  usage: InvoicedUsage & { readonly total: Decimal },
  billed: Billed,
  { periods, checkpoints }: PendingUsage,
): Decimal {
  const { currency, period, total: amount } = usage;
  const purpose = usagePurpose(usage.subscriptionId, period.start);
  const reference = { referenceType: 'INVOICE', referenceId: usage.invoiceId } as const;
  const ledger = findLedger(account, currency, 'PRE_PAID');
  let covered = coverBounds(billed, amount).least;
  let ownChange = ZERO;
  if (ledger !== undefined) {
    const upTo = periods.find((each) => isPeriodOf(usage, each))?.cost.upTo ?? new Map();
    const rivals = periods.filter((each) =>
      account.openPeriods.some((open) => open.period === each.period),
    );
    const cost = { period, amount, upTo };
    const cover = coverPeriod(ledger, billed, cost, demandsOf(ledger, rivals), checkpoints);
    covered = cover.covered;
    ownChange = cover.amount.minus(valueOfDebits(billed.debits, ledger.wallet));
    if (!ownChange.isZero()) {
      ledger.debit(addDebits([cover.debits, negateDebits(billed.debits)]), {
        ...reference,
        reason: ownChange.gt(0) ? 'INVOICE_PAYMENT' : 'CREDIT_NOTE',
        amount: ownChange.abs(),
        purpose,
      });
      history.debits.set(purpose, cover.debits);
    }
  }
  const change = covered.minus(billed.covered);
  // What a wallet that is now closed paid too much has no lot to go back to.
  const homeless = ownChange.minus(change);
  const terms = { currency, type: 'PRE_PAID' } as const;
  creditAmount(account, terms, homeless, { ...reference, reason: 'CREDIT_NOTE' });
  return change;
}
