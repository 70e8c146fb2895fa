import { z } from 'zod';
import { switchSetting, wholeNumberSetting } from '../../platform/read-settings.js';

const MONTH_SECONDS = 31 * 24 * 3600;

export const UNDERCHARGE_POLICIES = ['separate_invoice', 'next_invoice'] as const;
export const OVERCHARGE_POLICIES = ['carry_forward', 'credit_note'] as const;

export const invoiceSettings = z.object({
  METERLINE_BILLING_GRACE_SECONDS: wholeNumberSetting(0, MONTH_SECONDS)
    .default(3600)
    .describe('How long after its end a period with usage waits for events before it is invoiced'),
  METERLINE_INVOICE_REVIEW_SECONDS: wholeNumberSetting(0, MONTH_SECONDS)
    .default(7200)
    .describe('How long an invoice with usage or corrections stays a draft'),
  METERLINE_INVOICE_AUTO_FINALIZE: switchSetting
    .default(true)
    .describe(
      'Whether the billing run finalizes its drafts, or leaves them to be finalized by hand',
    ),
  METERLINE_UNDERCHARGE_POLICY: z
    .enum(UNDERCHARGE_POLICIES, { error: `must be ${UNDERCHARGE_POLICIES.join(' or ')}` })
    .default('separate_invoice')
    .describe('Where more usage in an invoiced period is billed: separate_invoice or next_invoice'),
  METERLINE_OVERCHARGE_POLICY: z
    .enum(OVERCHARGE_POLICIES, { error: `must be ${OVERCHARGE_POLICIES.join(' or ')}` })
    .default('carry_forward')
    .describe('How too much in an invoiced period is given back: carry_forward or credit_note'),
});

export type InvoiceSettings = z.output<typeof invoiceSettings>;
