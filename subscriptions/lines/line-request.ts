import { isDeepStrictEqual } from 'node:util';
import type { Price } from '../../catalog/prices/price.js';
import { ALL_TIME, FOREVER } from '../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { patched } from '../../platform/http/record-fields.js';
import { atPath } from '../../platform/http/refusals.js';
import { lineRange } from '../../rater/periods/line-spans.js';
import { rangeOf, startingAt, stepAt } from '../../rater/ratable.js';
import { uncancelled } from '../changes/life-cycle.js';
import type { AmountRequest, LineRequest } from '../http/line-schemas.js';
import { findDateProblems, findLineProblems, readTimeline, refuseAny } from '../model/rules.js';
import type { Subscription, SubscriptionLine } from '../model/subscription.js';
import { overridden, ownPrice, shareLockVersions } from './line-prices.js';
import { changeSteps } from './line-steps.js';
import {
  assertKeepsPast,
  readBilledExternally,
  readDiscounts,
  readLineCommitments,
  readTerms,
} from './line-terms.js';
import { type Drafting, lineOfVersions } from './new-line.js';

/** A new line. Where the request gives no dates, it takes those of `defaults`. */
export async function readNewLine(
  drafting: Drafting,
  subscription: Subscription,
  request: LineRequest,
  defaults: TimeRange,
): Promise<SubscriptionLine> {
  const dates = { start: request.start_date ?? undefined, end: request.end_date ?? undefined };
  refuseAny(findDateProblems(dates, rangeOf(subscription), 'subscription'));
  if (request.price_id && request.price) throw invalidField('price', 'cannot go with a price_id');
  const priceId = request.price_id ?? request.price_versions?.[0]?.price_id;
  const versions = priceId
    ? await shareLockVersions(drafting, subscription, priceId)
    : [await ownPrice(drafting, subscription, request)];
  const bounds = { start: dates.start ?? defaults.start, end: dates.end ?? defaults.end };
  if (bounds.end <= bounds.start) throw invalidField('end_date', 'must be after the start');
  const line = lineOfVersions(drafting, subscription, versions, bounds);
  const covered = line && lineRange(subscription, line);
  const isShort =
    covered?.start !== (dates.start ?? covered?.start) ||
    covered?.end !== (dates.end ?? covered?.end);
  if (line === undefined || (isShort && !request.price_versions?.length)) {
    throw invalidField('price_id', "names a price that does not cover the line's dates");
  }
  const [first, ...later] = line.steps;
  const isProrated = request.proration_behavior ?? undefined;
  const opened: SubscriptionLine = { ...line, steps: [{ ...first, isProrated }, ...later] };
  const spent = priceId || request.price ? {} : NO_AMOUNTS;
  const edit = { ...request, ...spent, price_id: undefined, price: undefined };
  return editLine(drafting, subscription, opened, edit, -FOREVER);
}

/** The amounts of a line that were used for its own price must not override that price again. */
const NO_AMOUNTS: Required<Record<keyof AmountRequest, undefined>> = {
  billing_model: undefined,
  amount: undefined,
  unit_price: undefined,
  tier_mode: undefined,
  tiers: undefined,
  transform_quantity: undefined,
  price_unit_amount: undefined,
  price_unit_tiers: undefined,
};

/** The line as the request leaves it. A new amount, quantity or switch applies from `from` on. */
export async function editLine(
  drafting: Drafting,
  subscription: Subscription,
  current: SubscriptionLine,
  request: LineRequest,
  from: Instant,
): Promise<SubscriptionLine> {
  if (request.price) throw invalidField('price', 'cannot replace a price: send its new amounts');
  const end = patched(current.end, request.end_date);
  const phaseId = patched(current.phaseId, request.subscription_phase_id);
  if (phaseId !== undefined && !subscription.phases.some(({ id }) => id === phaseId)) {
    throw invalidField('subscription_phase_id', 'names no phase of the subscription');
  }
  const range = { start: request.effective_from ?? from, end: FOREVER };
  const inArrears = request.bill_in_arrears ?? current.cadence === 'ARREAR';
  const described: SubscriptionLine = {
    ...startingAt(current, request.start_date ?? current.steps[0].start),
    ...readTerms(drafting, subscription, current, request),
    end: end === subscription.end ? undefined : end,
    isEndProrated:
      end === current.end ? current.isEndProrated : (request.proration_behavior ?? undefined),
    displayName: request.display_name ?? current.displayName,
    isOptional: request.is_optional ?? (current.isOptional || Boolean(request.activations?.length)),
    cadence: request.invoice_cadence ?? (inArrears ? 'ARREAR' : 'ADVANCE'),
    firstBillDate: patched(current.firstBillDate, request.first_bill_date),
    billedExternally: readBilledExternally(current, request),
    discounts: readDiscounts(current, request, range.start),
    ...readLineCommitments(current, request, range.start),
    phaseId,
    metadata: request.metadata ?? current.metadata,
  };
  const meter = drafting.snapshot.meters.get(described.meterId ?? '');
  if (described.commitment?.perBucket && meter?.rule.bucketSize === undefined) {
    throw invalidField('is_window_commitment', 'needs a meter with a bucket_size');
  }
  if (from > current.steps[0].start && subscription.stage !== 'draft') {
    assertKeepsPast(subscription, current, described);
  }
  const line = await applySteps(drafting, subscription, described, request, range);
  // A cancellation cuts lines short without making their own dates wrong.
  refuseAny(findLineProblems(uncancelled(subscription), line, current));
  return line;
}

async function applySteps(
  drafting: Drafting,
  subscription: Subscription,
  described: SubscriptionLine,
  request: LineRequest,
  range: TimeRange,
): Promise<SubscriptionLine> {
  let line = described;
  const bounds = lineRange(subscription, line);
  for (const [index, version] of readTimeline(
    'price_versions',
    request.price_versions ?? [],
    bounds,
  ).entries()) {
    const price = await atPath(`price_versions[${index}]`, () =>
      priceFor(drafting, subscription, line, version.entry, version.start),
    );
    if (price !== undefined) line = changeSteps(line, version, () => ({ price }));
  }
  for (const each of readTimeline('quantities', request.quantities ?? [], bounds)) {
    line = changeSteps(line, each, () => ({ quantity: each.entry.quantity }));
  }
  for (const each of readTimeline('activations', request.activations ?? [], bounds)) {
    line = changeSteps(line, each, () => ({ isEnabled: each.entry.is_enabled }));
  }
  const { quantity, is_enabled: isEnabled } = request;
  if (quantity && request.quantities?.length) {
    throw invalidField('quantity', 'cannot be given together with quantities');
  }
  if (line.isOneOff && (request.quantities?.length ?? 0) > 1) {
    throw invalidField('quantities', 'must hold one quantity on a one-off line');
  }
  const price = await priceFor(drafting, subscription, line, request, range.start);
  const changed = line.isOneOff ? ALL_TIME : range;
  if (price || quantity) {
    const change = { ...(price && { price }), ...(quantity && { quantity }) };
    line = changeSteps(line, changed, () => change, request.proration_behavior ?? undefined);
  }
  if (typeof isEnabled !== 'boolean') return line;
  return changeSteps(line, range, () => ({ isEnabled }), request.proration_behavior ?? undefined);
}

/** The price that a request gives a line from `at` on, or undefined if it changes none. */
async function priceFor(
  drafting: Drafting,
  subscription: Subscription,
  line: SubscriptionLine,
  request: AmountRequest & { price_id?: string | null },
  at: Instant,
): Promise<Price | undefined> {
  const { price: current } = stepAt(line, at);
  const id = request.price_id ?? current.id;
  const named =
    line.steps.find(({ price }) => price.id === id)?.price ??
    (await shareLockVersions(drafting, subscription, id)).find((price) => price.id === id);
  const kindOf = (price: Price): unknown[] => [
    price.meterId,
    price.billingPeriod,
    price.billingPeriodCount,
    price.chargeTerm,
  ];
  if (named === undefined || !isDeepStrictEqual(kindOf(named), kindOf(current))) {
    throw invalidField('price_id', 'must name a price with the same meter and period as the line');
  }
  const price = await overridden(drafting, subscription, named, request);
  return price === current && !request.price_id ? undefined : price;
}
