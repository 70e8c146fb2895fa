import type { Customer } from '../../catalog/customers/customer.js';
import type { Price } from '../../catalog/prices/price.js';
import { intervalOfPrice } from '../../catalog/prices/terms.js';
import { recurrenceAt } from '../../core/calendar/recurrence.js';
import { invalidField, notFound } from '../../core/errors.js';
import { atPath } from '../../platform/http/refusals.js';
import { billingStart, recurrenceOf } from '../../rater/periods/periods.js';
import { draftSubscription } from '../../subscriptions/changes/draft-subscription.js';
import type { Drafting } from '../../subscriptions/lines/new-line.js';
import {
  findHeaderProblems,
  findLineProblems,
  refuseAny,
} from '../../subscriptions/model/rules.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import { describeTerm } from '../../subscriptions/model/terms.js';
import type { ContractContext } from './context.js';
import { inSubscriptionWords, prorationOf, readDetails, withFirstBillDate } from './details.js';
import type { ContractRequest } from './schemas.js';

/** A checked draft that is not yet saved. What the request leaves out comes from its plan. */
export async function draftContract(
  { store, settings }: ContractContext,
  drafting: Drafting,
  customer: Customer,
  request: ContractRequest,
): Promise<Subscription> {
  const { plans, pricesByPlan, prices } = drafting.snapshot;
  const plan = plans.get(request.plan_id ?? '');
  if (request.plan_id && plan === undefined) throw notFound('plan', request.plan_id);
  const named = (request.line_items ?? []).flatMap((line) => prices.get(line.price_id ?? '') ?? []);
  const offered = [...(pricesByPlan.get(plan?.id ?? '') ?? []), ...named];
  const words = inSubscriptionWords(request);
  const drafted = await draftSubscription(drafting, store, customer, {
    ...request,
    ...words,
    currency: request.currency ?? onlyCurrency(offered),
    billing_period: words.billing_period ?? plan?.billingTerm ?? usualTerm(request, offered),
  });
  const terms = request.end_date === undefined ? plan?.numberOfBillingTerms : undefined;
  const end = terms === undefined ? drafted.end : endAfter(drafted, terms);
  const policy =
    request.proration_policy ?? (request.proration_behavior === false ? 'none' : 'actual_days');
  const dated = { ...drafted, ...prorationOf(policy), end };
  const details = { ...request, name: request.name ?? plan?.name, end_date: end };
  const contract = { ...dated, contract: readDetails(settings, dated, details) };
  await assertComplete(contract);
  return withFirstBillDate(contract, request.first_bill_date);
}

/** Every rule, on the whole draft: a change to its dates or terms can break lines that were sound. */
export async function assertComplete(draft: Subscription): Promise<void> {
  refuseAny(findHeaderProblems(draft));
  if (draft.lines.length === 0) throw invalidField('line_items', 'must hold at least one product');
  for (const [index, line] of draft.lines.entries()) {
    await atPath(`line_items[${index}]`, () => refuseAny(findLineProblems(draft, line)));
  }
}

function onlyCurrency(prices: readonly Price[]): string {
  const [currency, ...others] = new Set(prices.map((price) => price.currency));
  if (currency === undefined || others.length > 0) throw invalidField('currency', 'is required');
  return currency;
}

/** Usage is rated by the contract's own period, so a usage line decides it before a fixed one. */
function usualTerm({ line_items: lines }: ContractRequest, prices: readonly Price[]): string {
  const termed = (lines ?? []).filter((line) => line.billing_term);
  const line = termed.find((each) => each.meter_id) ?? termed[0];
  const [interval] = prices.flatMap((price) => intervalOfPrice(price) ?? []);
  return line?.billing_term ?? (interval ? describeTerm(interval) : 'MONTHLY');
}

/** A first term that is only partly used counts as one. */
function endAfter(contract: Subscription, terms: number): number {
  const recurrence = recurrenceOf(contract);
  const end = recurrence.boundary(recurrenceAt(recurrence, billingStart(contract)).index + terms);
  if (end < Date.UTC(9999, 0)) return end;
  throw invalidField('end_date', "is required, as the plan's terms run past the year 9999");
}
