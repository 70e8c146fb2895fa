import type { PlanOffer } from '../../catalog/catalog.js';
import type { Customer } from '../../catalog/customers/customer.js';
import { assertPlanAvailable } from '../../catalog/plans/plan.js';
import { readTerm } from '../../catalog/prices/terms.js';
import { addDays } from '../../core/calendar/dates.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { atPath } from '../../platform/http/refusals.js';
import { rangeOf } from '../../rater/ratable.js';
import type { AgreementRequest } from '../http/schemas.js';
import { readCommitment } from '../lines/commitment-request.js';
import { applyLineRequests } from '../lines/draft-lines.js';
import { asField } from '../lines/line-prices.js';
import type { Drafting } from '../lines/new-line.js';
import { linesOfPlan } from '../lines/plan-lines.js';
import { findHeaderProblems, findLineProblems, refuseAny } from '../model/rules.js';
import type { SubscriptionStore } from '../model/store.js';
import type { Subscription, SubscriptionLine } from '../model/subscription.js';
import { defaultAnchor, describeTerm } from '../model/terms.js';
import { readParties } from './parties.js';

export type DraftRequest = AgreementRequest & { currency: string; billing_period: string };

export function shareLockCustomerOf(
  { catalog, transaction }: Drafting,
  environmentId: string,
  request: AgreementRequest,
): Promise<Customer> {
  const id = request.customer_id ?? undefined;
  const externalId = request.external_customer_id ?? undefined;
  const locked = catalog.shareLockCustomer(transaction, environmentId, { id, externalId });
  return asField(id === undefined ? 'external_customer_id' : 'customer_id', locked);
}

/** A checked draft that is not yet saved. Its own prices and entitlements are already written. */
export async function draftSubscription(
  given: Drafting,
  store: SubscriptionStore,
  customer: Customer,
  request: DraftRequest,
): Promise<Subscription> {
  const drafting = { ...given, weekStart: request.week_start ?? given.weekStart };
  const { catalog, transaction } = drafting;
  const { environmentId } = customer;
  const offer = request.plan_id
    ? await asField('plan_id', catalog.shareLockPlan(transaction, environmentId, request.plan_id))
    : undefined;
  const header = readHeader(drafting, customer, request, offer);
  refuseAny(findHeaderProblems(header));
  const parties = await readParties(drafting, store, customer, header, request);
  const lines = offer === undefined ? [] : await takePlan(drafting, header, offer, request);
  const drafted = await applyLineRequests(drafting, { ...header, ...parties, lines }, request);
  refuseAny(findHeaderProblems(drafted));
  for (const [index, override] of (request.override_entitlements ?? []).entries()) {
    await atPath(`override_entitlements[${index}]`, () =>
      catalog.overrideEntitlement(transaction, environmentId, drafted, override),
    );
  }
  const cadence = request.billing_cadence;
  if (cadence !== 'IN_ADVANCE' && cadence !== 'IN_ARREARS') return drafted;
  const recast = (line: SubscriptionLine): SubscriptionLine =>
    line.type === 'USAGE' || line.isOneOff
      ? line
      : { ...line, cadence: cadence === 'IN_ADVANCE' ? 'ADVANCE' : 'ARREAR' };
  return { ...drafted, lines: drafted.lines.map(recast) };
}

function readHeader(
  drafting: Drafting,
  customer: Customer,
  request: DraftRequest,
  offer: PlanOffer | undefined,
): Subscription {
  const { now, weekStart } = drafting;
  const start = request.start_date ?? request.phases?.[0]?.start_date ?? request.trial_start ?? now;
  const count = request.billing_period_count ?? 1;
  const header: Subscription = {
    id: newId('subs'),
    environmentId: customer.environmentId,
    customerId: customer.id,
    externalCustomerId: customer.externalId,
    businessEntityId: request.business_entity_id ?? undefined,
    planId: offer?.plan.id,
    lookupKey: request.lookup_key ?? undefined,
    stage: 'draft',
    currency: request.currency,
    timeZone: request.timezone ?? request.customer_timezone ?? customer.timezone,
    start,
    end: request.end_date ?? undefined,
    billingTerm: readTerm(request.billing_period, weekStart, count),
    billingCycle: request.billing_cycle ?? 'anniversary',
    anchor: start,
    lastDayOfMonth: request.is_last_day_of_month ?? false,
    isProrated: request.proration_behavior ?? false,
    prorationBasis: 'seconds',
    lines: [],
    commitment: readCommitment(request, undefined),
    pauses: [],
    phases: [],
    paymentTermsDays: request.payment_terms ?? undefined,
    collectionMethod: request.collection_method ?? 'charge_automatically',
    paymentBehavior: request.payment_behavior ?? 'default_active',
    contract: {},
    metadata: request.metadata ?? {},
    version: 0,
    createdAt: now,
    updatedAt: now,
  };
  refuseAny(findHeaderProblems(header));
  const planLines = offer ? linesOfPlan(drafting, header, offer, rangeOf(header)) : [];
  const withTrial = { ...header, trial: readTrial(header, request, planLines) };
  return { ...withTrial, anchor: readAnchor(withTrial, request.billing_anchor) };
}

export function readAnchor(subscription: Subscription, given: Instant | null | undefined): Instant {
  if (given === undefined || given === null) return defaultAnchor(subscription);
  const { billingTerm: term, billingCycle } = subscription;
  const hasOwnDates = 'period' in term ? billingCycle === 'calendar' : term.reference !== undefined;
  if (hasOwnDates && given !== defaultAnchor(subscription)) {
    const rival = 'period' in term ? 'the calendar cycle' : term.definition;
    throw invalidField('billing_anchor', `conflicts with ${rival}, which has its own dates`);
  }
  return given;
}

function readTrial(
  { start, timeZone }: Subscription,
  request: AgreementRequest,
  planLines: readonly SubscriptionLine[],
): TimeRange | undefined {
  const from = request.trial_start ?? start;
  if (typeof request.trial_end === 'number') return { start: from, end: request.trial_end };
  const offered = new Set(
    planLines
      .filter(({ type, isOneOff }) => type === 'FIXED' && !isOneOff)
      .map(({ steps }) => steps[0].price.trialPeriodDays)
      .filter((days) => days > 0),
  );
  const days = request.trial_period_days ?? (offered.size > 1 ? undefined : ([...offered][0] ?? 0));
  if (days === undefined) {
    throw invalidField('trial_period_days', "is required, as the plan's prices disagree on it");
  }
  if (days > 0) return { start: from, end: addDays(from, days, timeZone) };
  if (request.trial_start) throw invalidField('trial_end', 'is required with a trial_start');
  return undefined;
}

async function takePlan(
  drafting: Drafting,
  subscription: Subscription,
  offer: PlanOffer,
  request: AgreementRequest,
): Promise<SubscriptionLine[]> {
  const { start, currency, billingTerm } = subscription;
  assertPlanAvailable(offer.plan, start);
  const lines = linesOfPlan(drafting, subscription, offer, rangeOf(subscription));
  const isPriced = offer.prices.some(({ endDate }) => endDate === undefined || endDate > start);
  if (isPriced && lines.length === 0 && !request.line_items?.length) {
    const wanted = `in ${currency} for the billing period ${describeTerm(billingTerm)}`;
    throw invalidField('plan_id', `names a plan without a price ${wanted}`);
  }
  for (const line of lines) {
    const path = `plan_id.prices.${line.steps[0].price.id}`;
    await atPath(path, () => refuseAny(findLineProblems(subscription, line)));
  }
  return lines;
}
