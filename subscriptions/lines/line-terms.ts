import { readTerm } from '../../catalog/prices/terms.js';
import type { Instant } from '../../core/clock.js';
import { ZERO } from '../../core/decimal.js';
import { invalidField } from '../../core/errors.js';
import { patched } from '../../platform/http/record-fields.js';
import { recurrenceOf } from '../../rater/periods/periods.js';
import { type Dated, type DatedDiscount, rangeOf, type Term } from '../../rater/ratable.js';
import type { LineRequest } from '../http/line-schemas.js';
import { hasEnded, type Subscription, type SubscriptionLine } from '../model/subscription.js';
import { describeTerm, haveSameLength } from '../model/terms.js';
import { readCommitment } from './commitment-request.js';
import { type Drafting, termsOfPrice } from './new-line.js';

export function readTerms(
  { weekStart }: Drafting,
  subscription: Subscription,
  line: SubscriptionLine,
  request: LineRequest,
): Pick<SubscriptionLine, 'billingTerm' | 'chargeTerm' | 'anchor'> {
  const read = (text: string | null | undefined): Term | undefined =>
    text ? readTerm(text, weekStart) : undefined;
  const [billingTerm, chargeTerm] = [read(request.billing_term), read(request.charge_term)];
  if (line.type === 'USAGE') {
    const own = recurrenceOf(subscription, billingTerm, request.anchor_date ?? undefined);
    const period = describeTerm(subscription.billingTerm);
    const fitsDates = own.boundary(1) === recurrenceOf(subscription).boundary(1);
    if (
      !fitsDates ||
      !haveSameLength(billingTerm ?? subscription.billingTerm, subscription.billingTerm)
    ) {
      const path = request.anchor_date ? 'anchor_date' : 'billing_term';
      throw invalidField(
        path,
        `conflicts with the billing period ${period}, by which usage is rated`,
      );
    }
  }
  if (line.type === 'USAGE' || line.isOneOff) {
    if (chargeTerm !== undefined) throw invalidField('charge_term', 'needs a recurring fixed line');
    return {};
  }
  const terms =
    request.billing_term === undefined
      ? line
      : termsOfPrice(subscription, line.steps[0], billingTerm, weekStart);
  const billed = terms.billingTerm ?? subscription.billingTerm;
  if (request.anchor_date && !('period' in billed) && billed.reference !== undefined) {
    throw invalidField(
      'anchor_date',
      `conflicts with ${billed.definition}, which has its own dates`,
    );
  }
  const keptChargeTerm = request.charge_term === null ? undefined : terms.chargeTerm;
  return {
    billingTerm: terms.billingTerm,
    chargeTerm: chargeTerm ?? keptChargeTerm,
    anchor: patched(terms.anchor, request.anchor_date),
  };
}

/** What has been charged follows from these, so they are settled once a live line has begun. */
export function assertKeepsPast(
  subscription: Subscription,
  before: SubscriptionLine,
  after: SubscriptionLine,
): void {
  const settled = (line: SubscriptionLine): Record<string, unknown> => {
    const billingTerm = line.billingTerm ?? subscription.billingTerm;
    return {
      start_date: line.steps[0].start,
      billing_term: describeTerm(billingTerm),
      charge_term: describeTerm(line.chargeTerm ?? billingTerm),
      anchor_date: line.anchor ?? subscription.anchor,
      invoice_cadence: line.cadence,
    };
  };
  const [was, is] = [settled(before), settled(after)];
  const path = Object.keys(was).find((name) => was[name] !== is[name]);
  if (path !== undefined) {
    throw invalidField(path, 'cannot change once the line has begun: end it and add another');
  }
}

export function readBilledExternally(
  { billedExternally, type }: SubscriptionLine,
  request: LineRequest,
): SubscriptionLine['billedExternally'] {
  const until = patched(billedExternally?.until, request.billed_externally_to);
  const amount = patched(billedExternally?.amount, request.amount_billed_externally) ?? ZERO;
  if (until === undefined && amount.gt(0)) {
    throw invalidField('billed_externally_to', 'is required with an amount_billed_externally');
  }
  if (until !== undefined && type === 'USAGE') {
    throw invalidField('billed_externally_to', 'needs a fixed line: start a usage line later');
  }
  return until === undefined ? undefined : { until, amount };
}

function listedDiscounts({ discounts }: LineRequest): DatedDiscount[] {
  const listed = (discounts ?? []).map((each, index) => ({ ...each, order: each.order ?? index }));
  const repeated = listed.findIndex(
    ({ order }, index) => listed.findIndex((other) => other.order === order) < index,
  );
  if (repeated >= 0) throw invalidField(`discounts[${repeated}].order`, 'is already taken');
  return listed
    .sort((one, other) => one.order - other.order)
    .map(({ type, value, start_date: start, end_date: end }) => ({
      type,
      value,
      start: start ?? undefined,
      end: end ?? undefined,
    }));
}

/** A new list takes over at `from`, or at the earliest start that it names. */
export function readDiscounts(
  line: SubscriptionLine,
  request: LineRequest,
  from: Instant,
): readonly DatedDiscount[] {
  if (request.discounts === undefined) return line.discounts;
  const listed = listedDiscounts(request);
  const at = Math.min(from, ...listed.map(({ start }) => start ?? from));
  if (at <= line.steps[0].start) return listed;
  const later = listed.filter(
    (discount) => discount.start !== undefined || !hasEnded(discount, at),
  );
  return [
    ...endedAt(line.discounts, at),
    ...later.map((each) => ({ ...each, start: each.start ?? at })),
  ];
}

/** A changed commitment takes over at `from`, or at the start that it names. */
export function readLineCommitments(
  line: SubscriptionLine,
  request: LineRequest,
  from: Instant,
): Pick<SubscriptionLine, 'commitment' | 'formerCommitments'> {
  const commitment = readCommitment(request, line.commitment);
  const termsOf = (given: typeof commitment): string =>
    JSON.stringify(
      given &&
        Object.entries({ ...given, end: undefined })
          .filter(([, value]) => value !== undefined)
          .sort(),
    );
  if (termsOf(commitment) === termsOf(line.commitment)) return { commitment };
  const at = request.commitment_start_date ?? Math.max(from, commitment?.start ?? from);
  if (at <= line.steps[0].start) return { commitment, formerCommitments: undefined };
  const all = [...(line.formerCommitments ?? []), ...(line.commitment ? [line.commitment] : [])];
  return {
    commitment: commitment && { ...commitment, start: at },
    formerCommitments: endedAt(all, at),
  };
}

function endedAt<Item extends Dated>(items: readonly Item[], at: Instant): Item[] {
  return items
    .filter((item) => rangeOf(item).start < at)
    .map((item) => ({ ...item, end: Math.min(rangeOf(item).end, at) }));
}
