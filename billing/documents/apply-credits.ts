import type { InvoicedUsage } from '../../balances/wallets/wallets.js';
import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import { groupBy } from '../../core/group-by.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { Sql } from '../../platform/postgres/database.js';
import { type BillingDocument, subscriptionIdsOf } from './document.js';
import {
  type ChargeSource,
  type DocumentLine,
  isRatedUsage,
  lineNet,
  lineTotal,
  newLine,
} from './line.js';

/** Answers, in order, how much more of each period's usage prepaid credits cover. */
export type Settle = (usage: readonly InvoicedUsage[]) => Promise<Decimal[]>;

/**
 * Takes prepaid credits off the usage lines, and then moves any credit that one invoice of a
 * subscription cannot use to the next. Documents of one subscription must come in order.
 */
export async function applyCredits(
  sql: Sql,
  documents: readonly BillingDocument[],
  settle: Settle,
): Promise<BillingDocument[]> {
  const subscriptionIds = [...new Set(documents.flatMap(subscriptionIdsOf))];
  if (subscriptionIds.length === 0) return [...documents];
  const carried = await carriedCredit(sql, subscriptionIds);
  const credits = await settleUsage(documents, settle);
  return mapYielding(documents, (document) => {
    const lines = document.lines.map((line) => ({
      ...line,
      credits: credits.get(line.id) ?? line.credits,
    }));
    if (document.kind === 'invoice') lines.push(...carryLines(lines, carried));
    return { ...document, lines };
  });
}

/** By subscription, the credit that is waiting for an invoice. */
export async function carriedCredit(
  sql: Sql,
  subscriptionIds: readonly string[],
): Promise<Map<string, Decimal>> {
  const rows = await sql.query<{ subscription_id: string; amount: string }>(
    `SELECT subscription_id, sum(amount) AS amount FROM billing_lines
     WHERE subscription_id = ANY($1) AND role = 'carry' GROUP BY 1`,
    [subscriptionIds],
  );
  return new Map(rows.map((row) => [row.subscription_id, new Decimal(row.amount)]));
}

export function carryLine(
  { subscriptionId, customerId, dueAt }: Omit<ChargeSource, 'key'>,
  amount: Decimal,
): DocumentLine {
  return newLine({
    role: 'carry',
    displayName: amount.gt(0) ? 'Credit carried forward' : 'Credit brought forward',
    amount,
    source: { subscriptionId, customerId, dueAt, key: 'carry' },
  });
}

function carryLines(lines: readonly DocumentLine[], carried: Map<string, Decimal>): DocumentLine[] {
  const sources = new Map(
    lines.flatMap(({ source }) => (source ? [[source.subscriptionId, source]] : [])),
  );
  return [...sources.values()].flatMap((source) => {
    const { subscriptionId } = source;
    const own = lines.filter((line) => line.source?.subscriptionId === subscriptionId);
    const waiting = carried.get(subscriptionId) ?? ZERO;
    const amount = ZERO.minus(Decimal.min(waiting, sumDecimals(own.map(lineTotal))));
    carried.set(subscriptionId, waiting.plus(amount));
    return amount.isZero() ? [] : [carryLine(source, amount)];
  });
}

/** Answers the credits of each usage line, by its id. */
async function settleUsage(
  documents: readonly BillingDocument[],
  settle: Settle,
): Promise<Map<string, Decimal>> {
  const periods = documents.flatMap(usagePeriodsOf);
  const credits = new Map<string, Decimal>();
  if (periods.length === 0) return credits;
  const covered = await settle(periods.map(({ usage }) => usage));
  for (const [index, { lines }] of periods.entries()) {
    let left = covered[index] ?? ZERO;
    for (const line of lines) {
      const net = lineNet(line);
      const fitting = left.clamp(Decimal.min(net, ZERO), Decimal.max(net, ZERO));
      const share = line === lines.at(-1) ? left : fitting;
      credits.set(line.id, share);
      left = left.minus(share);
    }
  }
  return credits;
}

/** What a document bills of each period's usage. Wallets undo a voided invoice by themselves. */
export function usagePeriodsOf(
  document: BillingDocument,
): { usage: InvoicedUsage; lines: readonly DocumentLine[] }[] {
  if (document.voids !== undefined) return [];
  const { environmentId, currency, id: invoiceId } = document;
  const billed = document.lines.filter(isRatedUsage).filter(({ role }) => role !== 'credit');
  const periods = groupBy(
    billed,
    ({ source }) => `${source.subscriptionId} ${source.usagePeriod.start}`,
  );
  return [...periods.values()].map((lines) => {
    const {
      subscriptionId,
      customerId,
      usagePeriod: period,
    } = (lines[0] as (typeof billed)[number]).source;
    const amountAdded = sumDecimals(lines.map(lineNet));
    const usage = {
      environmentId,
      customerId,
      subscriptionId,
      currency,
      period,
      amountAdded,
      invoiceId,
    };
    return { usage, lines };
  });
}
