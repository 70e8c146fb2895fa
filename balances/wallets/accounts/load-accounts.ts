import type { Customer } from '../../../catalog/customers/customer.js';
import { subtractRanges } from '../../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../../core/clock.js';
import { Decimal, ZERO } from '../../../core/decimal.js';
import { groupBy } from '../../../core/group-by.js';
import { mapYielding } from '../../../core/map-yielding.js';
import { DECIMAL, optional, TEXT, TIME } from '../../../platform/postgres/columns.js';
import type { Sql } from '../../../platform/postgres/database.js';
import { RowMapping } from '../../../platform/postgres/row-mapping.js';
import { periodsIn } from '../../../rater/periods/periods.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import type { WalletsContext } from '../context.js';
import { applyDueGrants } from '../grants/apply-grants.js';
import { Ledger } from '../ledger/ledger.js';
import { lotTable, walletTable } from '../ledger/rows.js';
import type { Account, OpenPeriod } from './account.js';

export interface LoadOptions {
  /** Leaves out customers who have no wallet. */
  readonly onlyWithWallets?: boolean;
  /** By customer id, the start of a settled period that is to be replayed too. */
  readonly replayFrom?: ReadonlyMap<string, Instant>;
}

/** Settled periods that follow each other, joined. Or else what was paid ahead for one period. */
interface SettledSpan extends TimeRange {
  readonly subscriptionId: string;
  readonly paidAhead?: Decimal;
}

const spanRows = new RowMapping<SettledSpan>({
  subscriptionId: TEXT,
  start: TIME,
  end: TIME,
  paidAhead: optional(DECIMAL),
});

/**
 * By customer id, in a fixed number of queries for each environment. Grants that have fallen due
 * are applied in memory, so no balance waits for their job.
 */
export async function loadAccounts(
  context: WalletsContext,
  sql: Sql,
  everyone: readonly Customer[],
  options: LoadOptions = {},
): Promise<Map<string, Account>> {
  const now = context.platform.clock.now();
  const walletRows = await sql.query(
    `SELECT * FROM wallets WHERE customer_id = ANY($1) AND wallet_status <> 'closed' ORDER BY id`,
    [everyone.map(({ id }) => id)],
  );
  const ledgers = groupBy(
    await mapYielding(walletRows, (row) => new Ledger(walletTable.fromRow(row), now)),
    ({ wallet }) => wallet.customerId,
  );
  const customers = everyone.filter(({ id }) => !options.onlyWithWallets || ledgers.has(id));
  const accounts = new Map<string, Account>();
  if (customers.length === 0) return accounts;
  const settled = await loadSettledSpans(sql, customers);
  for (const [environmentId, group] of groupBy(customers, (each) => each.environmentId)) {
    const ids = group.map(({ id }) => id);
    const byCustomer = await context.subscriptions.byCustomer(sql, environmentId, ids);
    for (const customer of group) {
      const subscriptions = byCustomer.get(customer.id) ?? [];
      accounts.set(customer.id, {
        customer,
        now,
        ledgers: ledgers.get(customer.id) ?? [],
        subscriptions,
        openPeriods: subscriptions.flatMap((each) => openPeriodsOf(each, settled, now)),
        unpaidUsage: new Map(),
        holds: new Map(),
        changedSchedules: [],
        newApplications: [],
      });
    }
  }
  await loadLots(sql, accounts, options);
  await loadUnpaidAndHolds(sql, accounts, now);
  await applyDueGrants(sql, accounts);
  return accounts;
}

async function loadSettledSpans(
  sql: Sql,
  customers: readonly Customer[],
): Promise<Map<string, SettledSpan[]>> {
  const spans = await spanRows.query(
    sql,
    `SELECT subscription_id, lower(span) AS start, upper(span) AS end, paid_ahead FROM (
       SELECT subscription_id, unnest(range_agg(tstzrange(period_start, period_end))) AS span,
         sum(covered) FILTER (WHERE invoice_id IS NULL) AS paid_ahead
       FROM wallet_settlements WHERE customer_id = ANY($1) AND period_start < period_end
       GROUP BY subscription_id, CASE WHEN invoice_id IS NULL THEN period_start END
     ) AS spans`,
    [customers.map(({ id }) => id)],
  );
  return groupBy(spans, (span) => span.subscriptionId);
}

function openPeriodsOf(
  subscription: Subscription,
  settled: ReadonlyMap<string, readonly SettledSpan[]>,
  now: Instant,
): OpenPeriod[] {
  if (!subscription.lines.some(({ meterId }) => meterId !== undefined)) return [];
  const spans = settled.get(subscription.id) ?? [];
  const invoiced = spans.filter((span) => span.paidAhead === undefined);
  const gaps = subtractRanges([{ start: subscription.start, end: now + 1 }], invoiced);
  return gaps.flatMap((gap) =>
    [...periodsIn(subscription, gap)]
      .filter(({ start }) => start >= gap.start)
      .map((period) => {
        const ahead = spans.find(({ start }) => start === period.start)?.paidAhead;
        return { subscription, period, paidAhead: ahead ?? ZERO };
      }),
  );
}

/** Those with credits left, and those written off that a late event could still reach. */
async function loadLots(
  sql: Sql,
  accounts: ReadonlyMap<string, Account>,
  { replayFrom }: LoadOptions,
): Promise<void> {
  const ledgers = new Map<string, Ledger>();
  const reaches: Date[] = [];
  for (const { customer, now, openPeriods, ledgers: own } of accounts.values()) {
    const reach = openPeriods.reduce(
      (earliest, { period }) => Math.min(earliest, period.start),
      replayFrom?.get(customer.id) ?? now,
    );
    for (const ledger of own) {
      ledgers.set(ledger.wallet.id, ledger);
      reaches.push(new Date(reach));
    }
  }
  if (ledgers.size === 0) return;
  const lots = await lotTable.query(
    sql,
    `SELECT * FROM wallet_lots WHERE wallet_id = ANY($1) AND remaining > 0
     UNION ALL
     SELECT wallet_lots.* FROM unnest($1::text[], $2::timestamptz[]) AS given (wallet_id, reach)
     JOIN wallet_lots USING (wallet_id)
     WHERE written_off > 0 AND remaining = 0 AND expires_at > reach`,
    [[...ledgers.keys()], reaches],
  );
  for (const lot of lots) ledgers.get(lot.walletId)?.adopt(lot);
}

/** Unpaid usage and holds, which lower what can be spent without being in the ledger. */
async function loadUnpaidAndHolds(
  sql: Sql,
  accounts: ReadonlyMap<string, Account>,
  now: Instant,
): Promise<void> {
  const rows = await sql.query<{
    customer_id: string;
    currency: string;
    amount: string;
    first_expiry: Instant | null;
  }>(
    `SELECT customer_id, currency, sum(amount) AS amount, min(expires_at) AS first_expiry
     FROM wallet_holds WHERE customer_id = ANY($1) AND expires_at > $2 GROUP BY 1, 2
     UNION ALL
     SELECT customer_id, currency, sum(unpaid), NULL
     FROM wallet_settlements WHERE customer_id = ANY($1) AND unpaid > 0 GROUP BY 1, 2`,
    [[...accounts.keys()], new Date(now)],
  );
  for (const row of rows) {
    const account = accounts.get(row.customer_id);
    const amount = new Decimal(row.amount);
    if (row.first_expiry === null) account?.unpaidUsage.set(row.currency, amount);
    else account?.holds.set(row.currency, { amount, firstExpiry: row.first_expiry });
  }
}
