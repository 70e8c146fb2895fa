import type { Instant, TimeRange } from '../../core/clock.js';
import { roundMoney } from '../../core/currency.js';
import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import { invalidField } from '../../core/errors.js';
import type { Sql } from '../../platform/postgres/database.js';
import { shareOut } from '../../rater/shares.js';
import { taxesOn } from '../../rater/taxes.js';
import type { BillingDocument } from '../documents/document.js';
import { type DocumentLine, lineNet, newLine } from '../documents/line.js';
import { checkMinorUnits } from '../payments/conclude-payment.js';
import { TaxBook } from '../taxes/tax-book.js';
import type { LineRequest, LinesRequest } from './schemas.js';

/** Lines that a person wrote: each line's discount, then the invoice's, then tax on what is left. */
export async function writtenLines(
  sql: Sql,
  invoice: BillingDocument,
  request: LinesRequest,
  now: Instant,
): Promise<DocumentLine[]> {
  const { environmentId, customerId, subscriptionId = '', currency } = invoice;
  const given = request.line_items ?? [];
  const taxBook = await TaxBook.load(sql, environmentId, [customerId, subscriptionId]);
  const names = request.tax_rates ?? request.tax_rate_overrides?.map((each) => each.tax_rate_code);
  const rates = names
    ? taxBook.named(names, request.tax_rates ? 'tax_rates' : 'tax_rate_overrides')
    : taxBook.ratesFor(invoice, invoice.issueDate ?? now);
  const lines = given.map((line, index) => writtenLine(line, currency, `line_items[${index}].`));
  const net = sumDecimals(lines.map(lineNet));
  if (request.discount) checkMinorUnits(request.discount, currency, 'discount');
  const discount = discountOf(net, currency, request.discount_percentage, request.discount);
  return shareDiscount(lines, discount, currency).map((line, index) => {
    const own = given[index]?.tax_rates;
    const applied = own ? taxBook.named(own, `line_items[${index}].tax_rates`) : rates;
    return { ...line, taxes: taxesOn(lineNet(line), applied, currency) };
  });
}

/** `prefix` places the two fields in the request. */
export function givenPeriod(
  { period_start: start, period_end: end }: { period_start?: Instant; period_end?: Instant },
  prefix = '',
): TimeRange | undefined {
  if (start === undefined && end === undefined) return undefined;
  if (start === undefined)
    throw invalidField(`${prefix}period_start`, 'is required with period_end');
  if (end !== undefined && end >= start) return { start, end };
  throw invalidField(
    `${prefix}period_end`,
    'must be given with period_start, and not be before it',
  );
}

function writtenLine(request: LineRequest, currency: string, prefix: string): DocumentLine {
  const {
    quantity,
    line_item_discount: own = ZERO,
    invoice_level_discount: shared = ZERO,
  } = request;
  const exact = request.amount ?? request.unit_price?.times(quantity);
  if (exact === undefined) throw invalidField(`${prefix}amount`, 'is required, or else unit_price');
  const amount = roundMoney(exact, currency);
  return newLine({
    displayName: request.display_name ?? 'Charge',
    priceType: request.price_type,
    period: givenPeriod(request, prefix),
    quantity,
    amount,
    discount: discountOf(amount, currency, request.discount_percentage, own.plus(shared)),
    metadata: request.metadata,
  });
}

/** A discount never takes more than there is. */
function discountOf(amount: Decimal, currency: string, percentage = ZERO, flat = ZERO): Decimal {
  return Decimal.min(amount, roundMoney(amount.times(percentage).div(100).plus(flat), currency));
}

function shareDiscount(lines: DocumentLine[], discount: Decimal, currency: string): DocumentLine[] {
  const shares = shareOut(discount, lines.map(lineNet), currency);
  return lines.map((line, index) => ({
    ...line,
    discount: line.discount.plus(shares[index] as Decimal),
  }));
}
