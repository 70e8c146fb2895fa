import { addMonths } from '../../../core/calendar/dates.js';
import { recurrenceAt } from '../../../core/calendar/recurrence.js';
import { DAY_MS, type Instant } from '../../../core/clock.js';
import { ApiError, invalidField } from '../../../core/errors.js';
import { newId } from '../../../core/ids.js';
import { billingStart, recurrenceOf } from '../../../rater/periods/periods.js';
import { type Dated, rangeOf, startingAt } from '../../../rater/ratable.js';
import { remainderOf } from '../../../subscriptions/changes/change-plan.js';
import { activated, shiftedBy } from '../../../subscriptions/changes/life-cycle.js';
import { endWithoutPauses } from '../../../subscriptions/changes/pauses.js';
import type { Drafting } from '../../../subscriptions/lines/new-line.js';
import { linesOfPlan } from '../../../subscriptions/lines/plan-lines.js';
import type { Subscription, SubscriptionLine } from '../../../subscriptions/model/subscription.js';
import { defaultAnchor } from '../../../subscriptions/model/terms.js';
import type { ContractContext } from '../context.js';
import { defaultReminder } from '../details.js';
import { assertComplete } from '../draft-contract.js';
import { findRenewal } from './succession.js';

const AVERAGE_MONTH_MS = (365.2425 / 12) * DAY_MS;

/** Saves the next term of a locked contract, which starts where that one ends. */
export async function renew(
  { store, catalog, settings }: ContractContext,
  drafting: Drafting,
  before: Subscription,
  options: { readonly end?: Instant; readonly activates: boolean; readonly isAutomatic?: boolean },
): Promise<Subscription> {
  const { transaction, now } = drafting;
  const { id, environmentId, end: start, planId } = before;
  const refusal = (why: string): ApiError =>
    new ApiError('invalid_operation', `${id} cannot be renewed: ${why}`);
  if (before.stage !== 'active') throw refusal('it has not been activated');
  if (start === undefined) throw refusal('it has no end');
  if (before.cancellation?.successorId) throw refusal('another contract has superseded it');
  const existing = await findRenewal(transaction, before);
  if (existing !== undefined) throw refusal(`${existing.id} already renews it`);
  await catalog.shareLockCustomer(transaction, environmentId, { id: before.customerId });

  const header = nextTerm(before, start, options.end, now);
  const takesPlan =
    planId !== undefined && before.contract.renewalPolicy === 'renew_with_default_contract';
  const offer = takesPlan
    ? await catalog.shareLockPlan(transaction, environmentId, planId)
    : undefined;
  const lines = [
    ...(offer ? linesOfPlan(drafting, header, offer, rangeOf(header)) : []),
    ...before.lines
      .filter((line) => (line.end ?? start) >= start && line.steps[0].start < start)
      .filter((line) => !takesPlan || line.planId === undefined)
      .map((line) => carried(line, start)),
  ].filter((line) => !line.isOneOff);
  const details = {
    ...before.contract,
    renewals: (before.contract.renewals ?? 0) + 1,
    termStart: undefined,
    renewalReminderAt: defaultReminder(settings, header),
  };
  const draft = { ...header, lines, contract: details };
  await assertComplete(draft);
  const after = options.activates ? await activated(draft) : draft;
  return store.save(transaction, {
    after,
    action: 'renewed',
    isRenewal: true,
    isForced: options.isAutomatic,
  });
}

function nextTerm(
  before: Subscription,
  start: Instant,
  givenEnd: Instant | undefined,
  now: Instant,
): Subscription {
  const header: Subscription = {
    ...before,
    id: newId('subs'),
    previousSubscriptionId: before.id,
    lookupKey: undefined,
    stage: 'draft',
    paymentBehavior: 'default_active',
    start,
    trial: undefined,
    commitment: ongoing(before.commitment, start),
    pauses: [],
    phases: [],
    cancellation: undefined,
    announced: undefined,
    version: 0,
    createdAt: now,
  };
  // After a pause has moved the end, periods count from the new start, unless an anchor was chosen.
  const endsOnBoundary = recurrenceAt(recurrenceOf(before), start).start === start;
  const keepsAnchor = endsOnBoundary || before.anchor !== defaultAnchor(before);
  const anchored = keepsAnchor ? header : { ...header, anchor: defaultAnchor(header) };
  return { ...anchored, end: givenEnd ?? sameLengthFrom(before, anchored) };
}

/** The paid time that the contract was meant to have: in periods, else months, else days. */
function sameLengthFrom(before: Subscription, next: Subscription): Instant {
  const from = before.contract.termStart ?? billingStart(before);
  const [until, zone] = [endWithoutPauses(before), before.timeZone];
  if (until === undefined || until <= from) {
    throw invalidField('end_date', 'is required, as the contract had no planned length');
  }
  const [old, renewed] = [recurrenceOf(before), recurrenceOf(next)];
  const [first, last] = [recurrenceAt(old, from), recurrenceAt(old, until)];
  const opening = recurrenceAt(renewed, next.start);
  if (first.start === from && last.start === until && opening.start === next.start) {
    return renewed.boundary(opening.index + last.index - first.index);
  }
  const months = Math.round((until - from) / AVERAGE_MONTH_MS);
  return addMonths(from, months, zone) === until
    ? addMonths(next.start, months, zone)
    : shiftedBy(next.start, from, until, zone);
}

/** The line as it stood on the contract's last day, without what was limited to that term. */
function carried(line: SubscriptionLine, start: Instant): SubscriptionLine {
  const [last] = startingAt(line, start - 1).steps;
  return {
    ...line,
    id: newId('subs_line'),
    steps: [{ ...last, start, isProrated: undefined }],
    end: undefined,
    isEndProrated: undefined,
    firstBillDate: undefined,
    billedExternally: undefined,
    discounts: line.discounts.flatMap((discount) => ongoing(discount, start) ?? []),
    commitment: ongoing(line.commitment, start),
    formerCommitments: undefined,
    phaseId: undefined,
  };
}

function ongoing<Item extends Dated>(item: Item | undefined, at: Instant): Item | undefined {
  return item?.end === undefined ? remainderOf(item, at) : undefined;
}
