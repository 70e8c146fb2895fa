import { z } from 'zod';
import {
  choiceField,
  metadataField,
  nameField,
  nonNegativeDecimalField,
  timestampField,
  wholeNumberField,
} from '../../platform/http/fields.js';
import {
  currencyField,
  descriptionField,
  optionalName,
  patched,
  paymentTermsField,
  unsupportedField,
} from '../../platform/http/record-fields.js';
import type { DocumentTexts } from '../documents/document.js';
import { paymentStatusField } from '../payments/payment.js';
import { percentageField } from '../taxes/rate-routes.js';

export const MOST_LINES = 500;

const taxRatesField = z.array(nameField).max(50).optional();
const noCoupons = unsupportedField('give a discount');
const noCredits = unsupportedField("prepaid credits pay for a subscription's usage by themselves");

const lineRequest = z.object({
  display_name: optionalName,
  quantity: nonNegativeDecimalField.prefault('1'),
  amount: nonNegativeDecimalField
    .optional()
    .describe('For the whole quantity. Wins over `unit_price`'),
  unit_price: nonNegativeDecimalField.optional(),
  line_item_discount: nonNegativeDecimalField.optional(),
  discount_percentage: percentageField.optional(),
  tax_rates: taxRatesField.describe("Codes or ids. Absent: the invoice's"),
  price_type: choiceField(['FIXED', 'USAGE']).default('FIXED'),
  period_start: timestampField.optional(),
  period_end: timestampField.optional(),
  metadata: metadataField.optional(),
  invoice_level_discount: nonNegativeDecimalField.optional(),
  prepaid_credits_applied: nonNegativeDecimalField
    .refine((value) => value.isZero(), 'must be 0')
    .optional(),
});
export type LineRequest = z.output<typeof lineRequest>;

const linesFields = {
  line_items: z.array(lineRequest).max(MOST_LINES).optional(),
  discount: nonNegativeDecimalField.optional().describe('Shared out over the lines'),
  discount_percentage: percentageField.optional(),
  tax_rates: taxRatesField.describe('Codes or ids. Absent: those associated with the customer'),
  tax_rate_overrides: z
    .array(z.object({ tax_rate_code: nameField }))
    .max(50)
    .optional(),
};
export type LinesRequest = z.output<z.ZodObject<typeof linesFields>>;

export const textFields = {
  description: descriptionField,
  customer_reference: optionalName,
  external_number: optionalName,
  header_text: descriptionField,
  footer_text: descriptionField,
};

type TextsRequest = {
  readonly [Name in keyof typeof textFields | 'invoice_pdf_url']?: string | null;
};

export function patchedTexts(texts: DocumentTexts, body: TextsRequest): DocumentTexts {
  return {
    description: patched(texts.description, body.description),
    customerReference: patched(texts.customerReference, body.customer_reference),
    externalNumber: patched(texts.externalNumber, body.external_number),
    headerText: patched(texts.headerText, body.header_text),
    footerText: patched(texts.footerText, body.footer_text),
    pdfUrl: patched(texts.pdfUrl, body.invoice_pdf_url),
  };
}

export const invoiceRequest = z.object({
  ...linesFields,
  ...textFields,
  customer_id: nameField.optional(),
  external_customer_id: nameField.optional(),
  subscription_id: optionalName,
  business_entity_id: optionalName,
  currency: currencyField,
  invoice_status: choiceField(['DRAFT', 'FINALIZED']).default('DRAFT'),
  invoice_number: optionalName.describe('Kept as `external_number`: numbers are never chosen'),
  invoice_pdf_url: descriptionField,
  billing_reason: nameField.default('MANUAL'),
  period_start: timestampField.optional(),
  period_end: timestampField.optional(),
  issue_date: timestampField.optional(),
  due_date: timestampField.optional(),
  payment_terms: paymentTermsField.optional(),
  subtotal: nonNegativeDecimalField
    .optional()
    .describe('Checked against the lines, or else the one line'),
  total: nonNegativeDecimalField
    .optional()
    .describe('Checked against the lines, with or without tax'),
  amount_due: nonNegativeDecimalField.optional().describe('As `total`'),
  amount_paid: nonNegativeDecimalField.optional().describe('Recorded as a payment'),
  payment_status: paymentStatusField.optional(),
  metadata: metadataField.default({}),
  coupons: noCoupons,
  invoice_coupons: noCoupons,
  line_item_coupons: noCoupons,
  prepared_tax_rates: unsupportedField('name the rates in tax_rates'),
  total_prepaid_applied: z
    .preprocess(
      (value) => (typeof value !== 'object' && Number(value) === 0 ? undefined : value),
      noCredits,
    )
    .optional(),
});
export type InvoiceRequest = z.output<typeof invoiceRequest>;

export const versionField = wholeNumberField(1, 2 ** 31)
  .optional()
  .describe('Refuses the edit with 409 if the document is no longer at this version');

export const invoiceChanges = z.object({
  ...linesFields,
  ...textFields,
  invoice_pdf_url: descriptionField,
  issue_date: timestampField.optional(),
  due_date: timestampField.optional(),
  metadata: metadataField.optional(),
  version: versionField,
});
export type InvoiceChanges = z.output<typeof invoiceChanges>;
