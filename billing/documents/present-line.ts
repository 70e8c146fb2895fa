import { z } from 'zod';
import { sumDecimals } from '../../core/decimal.js';
import { decimalText, formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import { metadataResponse } from '../../platform/records/record.js';
import type { BillingDocument } from './document.js';
import { type DocumentLine, lineNet, lineTax, lineTotal } from './line.js';

const UNIT_PRICE_PLACES = 9;

export const lineResponse = z.object({
  id: z.string(),
  line_number: z.int(),
  role: z.enum(['charge', 'correction', 'credit', 'carry']),
  price_type: z.enum(['FIXED', 'USAGE']),
  display_name: z.string(),
  customer_id: z.string(),
  currency: z.string(),
  subscription_id: z.string().optional(),
  subscription_line_item_id: z.string().optional(),
  price_id: z.string().optional(),
  meter_id: z.string().optional(),
  period_start: timestampText.optional(),
  period_end: timestampText.optional(),
  quantity: decimalText,
  unit_price: decimalText.optional().describe('`amount` over `quantity`, to nine places'),
  amount: decimalText.describe('Before the discount'),
  line_item_discount: decimalText,
  net_amount: decimalText,
  prepaid_credits_applied: decimalText,
  taxes: z.array(
    z.object({
      tax_rate_id: z.string(),
      code: z.string(),
      name: z.string(),
      percentage_value: decimalText,
      tax_amount: decimalText,
    }),
  ),
  tax_rate_total: decimalText,
  tax_amount: decimalText,
  total: decimalText.describe('Net, less prepaid credits, plus tax'),
  corrects_invoice_id: z.string().optional(),
  corrects_line_item_id: z.string().optional(),
  original_invoice_id: z.string().optional().describe('Where it stood before consolidation'),
  calculation: z
    .record(z.string(), z.unknown())
    .optional()
    .describe('How the whole charge was priced, tier by tier'),
  metadata: metadataResponse,
});

export function presentLine(
  document: BillingDocument,
  line: DocumentLine,
  index: number,
): z.output<typeof lineResponse> {
  return {
    id: line.id,
    line_number: index + 1,
    role: line.role,
    price_type: line.priceType,
    display_name: line.displayName,
    customer_id: line.source?.customerId ?? document.customerId,
    currency: document.currency,
    subscription_id: line.source?.subscriptionId,
    subscription_line_item_id: line.source?.subscriptionLineId,
    price_id: line.source?.priceId,
    meter_id: line.source?.meterId,
    period_start: formatOptionalTimestamp(line.period?.start),
    period_end: formatOptionalTimestamp(line.period?.end),
    quantity: String(line.quantity),
    unit_price: line.quantity.isZero()
      ? undefined
      : String(line.amount.div(line.quantity).toDecimalPlaces(UNIT_PRICE_PLACES)),
    amount: String(line.amount),
    line_item_discount: String(line.discount),
    net_amount: String(lineNet(line)),
    prepaid_credits_applied: String(line.credits),
    taxes: line.taxes.map((tax) => ({
      tax_rate_id: tax.id,
      code: tax.code,
      name: tax.name,
      percentage_value: String(tax.percentage),
      tax_amount: String(tax.amount),
    })),
    tax_rate_total: String(sumDecimals(line.taxes.map((tax) => tax.percentage))),
    tax_amount: String(lineTax(line)),
    total: String(lineTotal(line)),
    corrects_invoice_id: line.corrects?.documentId,
    corrects_line_item_id: line.corrects?.lineId,
    original_invoice_id: line.originalDocumentId,
    calculation: line.explanation,
    metadata: line.metadata ?? {},
  };
}
