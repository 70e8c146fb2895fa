import { addDays } from '../../core/calendar/dates.js';
import type { Instant } from '../../core/clock.js';
import { patched } from '../../platform/http/record-fields.js';
import type { AgreementRequest } from '../../subscriptions/http/schemas.js';
import type { ContractDetails, Subscription } from '../../subscriptions/model/subscription.js';
import type { ContractEdit } from './schemas.js';
import type { ContractSettings } from './settings.js';

/** The fields that a new contract's request and an edit share. */
type Shared = Omit<ContractEdit, 'status' | 'version' | 'line_items'>;

export function defaultReminder(
  settings: ContractSettings,
  { end, timeZone }: Subscription,
): Instant | undefined {
  const days = -settings.METERLINE_RENEWAL_REMINDER_DAYS;
  return end === undefined ? undefined : addDays(end, days, timeZone);
}

/** The reminder is set when the contract first gets an end, and stays when that end moves. */
export function readDetails(
  settings: ContractSettings,
  contract: Subscription,
  request: Shared,
): ContractDetails {
  const current = contract.contract;
  const reminder =
    current.renewalReminderAt ??
    (request.end_date ? defaultReminder(settings, contract) : undefined);
  return {
    ...current,
    name: patched(current.name, request.name),
    description: patched(current.description, request.description),
    tags: patched(current.tags, request.tags),
    link: patched(current.link, request.contract_link),
    renewalPolicy: patched(current.renewalPolicy, request.renewal_policy),
    renewalReminderAt: patched(reminder, request.renewal_reminder_date),
  };
}

export function prorationOf(
  policy: NonNullable<Shared['proration_policy']>,
): Pick<Subscription, 'isProrated' | 'prorationBasis'> {
  return { isProrated: policy !== 'none', prorationBasis: policy === 'seconds' ? policy : 'days' };
}

/** The contract's words for a subscription's fields, turned into the subscription's. */
export function inSubscriptionWords(
  request: Shared,
): Pick<
  AgreementRequest,
  'billing_period' | 'billing_anchor' | 'metadata' | 'invoicing_customer_id' | 'invoice_billing'
> {
  const either = <Value>(own: Value | undefined, other: Value | undefined): Value | undefined =>
    own === undefined ? other : own;
  const billsParent = request.bill_parent_customer ?? undefined;
  return {
    billing_period: either(request.billing_term, request.billing_period),
    billing_anchor: either(request.anchor_date, request.billing_anchor),
    metadata: either(request.custom_attributes, request.metadata),
    invoicing_customer_id: either(request.invoice_payer_customer_id, request.invoicing_customer_id),
    ...(billsParent !== undefined && {
      invoice_billing: billsParent ? 'invoice_to_parent' : 'invoice_to_self',
    }),
  };
}

export function withFirstBillDate(
  contract: Subscription,
  date: Instant | null | undefined,
): Subscription {
  if (date === undefined || date === null) return contract;
  const lines = contract.lines.map((line) =>
    line.type === 'FIXED' ? { ...line, firstBillDate: line.firstBillDate ?? date } : line,
  );
  return { ...contract, lines };
}
