import type { Instant, TimeRange } from '../../core/clock.js';
import { type Decimal, ONE, sumDecimals, ZERO } from '../../core/decimal.js';
import { newId } from '../../core/ids.js';
import type { MeterRule } from '../../core/meter-rule.js';
import type { CommitmentExplanation, TierExplanation } from '../../rater/explain.js';
import type { LineTax } from '../../rater/taxes.js';

/**
 * - `charge`: something billed for the first time.
 * - `correction`: the difference between what a charge costs now and what was billed for it.
 * - `credit`: given by hand, on a credit note. It does not change what the charge costs.
 * - `carry`: a credit moved from one invoice to the next.
 */
export type LineRole = 'charge' | 'correction' | 'credit' | 'carry';

/** Where a subscription's line came from. */
export interface ChargeSource {
  readonly subscriptionId: string;
  /** Whose subscription it is, and so whose wallet pays. The document names the payer. */
  readonly customerId: string;
  /** Names one charge of one period within the subscription. */
  readonly key: string;
  readonly dueAt: Instant;
  /** The end of the time that the whole charge is for, as it stands with this line. */
  readonly chargedTo?: Instant;
  readonly subscriptionLineId?: string;
  readonly priceId?: string;
  readonly meterId?: string;
  /** The billing period, on a charge that follows from usage. */
  readonly usagePeriod?: TimeRange;
}

/** Which events a usage line counted. */
export interface LineTrace {
  readonly rule: MeterRule;
  readonly externalCustomerIds: readonly string[];
  readonly ranges: readonly TimeRange[];
  /** Events that arrived later are on a correction, if anywhere. */
  readonly ratedAt: Instant;
  /** Of the whole charge, also on a correction. */
  readonly eventCount: number;
}

/** In its wire form. A usage line's has all that `lineExplanation` describes. */
export type Explanation = {
  readonly prices: readonly {
    readonly price_id: string;
    readonly tiers: readonly TierExplanation[];
    readonly included_quantity?: string;
    readonly divide_by?: string;
  }[];
  readonly commitment?: CommitmentExplanation;
  /** On a fixed line, how many of the price's terms it is for, as a fraction. */
  readonly charge_terms?: string;
};

/** Amounts are rounded to the currency and signed as on the customer's account. */
export interface DocumentLine {
  readonly id: string;
  readonly role: LineRole;
  readonly priceType: 'FIXED' | 'USAGE';
  readonly displayName: string;
  readonly period?: TimeRange;
  readonly quantity: Decimal;
  /** Before the discount. */
  readonly amount: Decimal;
  readonly discount: Decimal;
  /** Paid with prepaid credits. They do not lower the tax. */
  readonly credits: Decimal;
  readonly taxes: readonly LineTax[];
  readonly source?: ChargeSource;
  /** The line of an earlier document that this one corrects or credits. */
  readonly corrects?: { readonly documentId: string; readonly lineId: string };
  /** The draft that the line was on before consolidation. */
  readonly originalDocumentId?: string;
  /** How the whole charge was priced, also on a correction. */
  readonly explanation?: Explanation;
  readonly trace?: LineTrace;
  readonly metadata?: Readonly<Record<string, string>>;
}

export interface Totals {
  readonly subtotal: Decimal;
  readonly discount: Decimal;
  readonly credits: Decimal;
  readonly tax: Decimal;
  readonly total: Decimal;
}

export function newLine(
  fields: Pick<DocumentLine, 'displayName' | 'amount'> & Partial<DocumentLine>,
): DocumentLine {
  return {
    role: 'charge',
    priceType: 'FIXED',
    quantity: ONE,
    discount: ZERO,
    credits: ZERO,
    taxes: [],
    ...fields,
    id: newId('inv_line'),
  };
}

/** Usage of a subscription, which is what prepaid credits pay for. */
export function isRatedUsage(
  line: DocumentLine,
): line is DocumentLine & { source: { usagePeriod: TimeRange } } {
  return line.priceType === 'USAGE' && line.source?.usagePeriod !== undefined;
}

export function isEmptyLine(line: DocumentLine): boolean {
  return line.amount.isZero() && line.discount.isZero() && line.credits.isZero();
}

export function lineNet(line: Pick<DocumentLine, 'amount' | 'discount'>): Decimal {
  return line.amount.minus(line.discount);
}

export function lineTax(line: Pick<DocumentLine, 'taxes'>): Decimal {
  return sumDecimals(line.taxes.map((tax) => tax.amount));
}

export function lineTotal(line: DocumentLine): Decimal {
  return lineNet(line).minus(line.credits).plus(lineTax(line));
}

export function totalsOf(lines: readonly DocumentLine[]): Totals {
  const subtotal = sumDecimals(lines.map((line) => line.amount));
  const discount = sumDecimals(lines.map((line) => line.discount));
  const credits = sumDecimals(lines.map((line) => line.credits));
  const tax = sumDecimals(lines.map(lineTax));
  return {
    subtotal,
    discount,
    credits,
    tax,
    total: subtotal.minus(discount).minus(credits).plus(tax),
  };
}

/** Each rate once, with the sum of its tax and of the amounts that it was taken on. */
export function taxesByRate(lines: readonly DocumentLine[]): (LineTax & { taxable: Decimal })[] {
  const sums = new Map<string, LineTax & { taxable: Decimal }>();
  for (const line of lines) {
    for (const tax of line.taxes) {
      const earlier = sums.get(tax.id);
      const amount = tax.amount.plus(earlier?.amount ?? 0);
      sums.set(tax.id, { ...tax, amount, taxable: lineNet(line).plus(earlier?.taxable ?? 0) });
    }
  }
  return [...sums.values()];
}

/** The same line on the other side of the account. */
export function negateLine(line: DocumentLine): DocumentLine {
  return {
    ...line,
    quantity: line.quantity.neg(),
    amount: line.amount.neg(),
    discount: line.discount.neg(),
    credits: line.credits.neg(),
    taxes: line.taxes.map((tax) => ({ ...tax, amount: tax.amount.neg() })),
  };
}
