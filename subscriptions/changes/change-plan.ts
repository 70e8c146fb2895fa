import { z } from 'zod';
import { assertPlanAvailable } from '../../catalog/plans/plan.js';
import { readTerm, termField } from '../../catalog/prices/terms.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { choiceField, metadataField, nameField } from '../../platform/http/fields.js';
import { clearable } from '../../platform/http/record-fields.js';
import { atPath } from '../../platform/http/refusals.js';
import { billingStart, currentPeriod } from '../../rater/periods/periods.js';
import { appliesAt, type Dated, rangeOf, startingAt } from '../../rater/ratable.js';
import { prorationField } from '../http/line-schemas.js';
import { agreementSchema, billingCycleField, periodCountField } from '../http/schemas.js';
import { applyLineRequests } from '../lines/draft-lines.js';
import { asField } from '../lines/line-prices.js';
import type { Drafting } from '../lines/new-line.js';
import { linesOfPlan } from '../lines/plan-lines.js';
import { assertBounded } from '../model/bounds.js';
import { findHeaderProblems, findLineProblems, refuseAny } from '../model/rules.js';
import { hasEnded, type Subscription, type SubscriptionLine } from '../model/subscription.js';
import { defaultAnchor, describeTerm } from '../model/terms.js';
import { cancelled, requireStatus, shiftedBy } from './life-cycle.js';
import { endWithoutPauses, pendingPause } from './pauses.js';

export const planChangeSchema = z.object({
  target_plan_id: nameField,
  change_at: clearable(
    choiceField(['immediate', 'end_of_period'], { period_end: 'end_of_period' }),
  ),
  proration_behavior: prorationField.describe('`create_prorations` unless given'),
  billing_period: clearable(termField),
  billing_period_count: periodCountField,
  billing_cycle: billingCycleField,
  override_line_items: agreementSchema.shape.override_line_items,
  metadata: metadataField.nullish(),
});
export type PlanChangeRequest = z.output<typeof planChangeSchema>;

export interface PlanChange {
  readonly at: Instant;
  /** The old subscription, ending at `at`, and the one that takes over. Neither is saved. */
  readonly ended: Subscription;
  readonly successor: Subscription;
}

/** The periods stay where they are, unless their length changes or unused time is forfeited. */
export async function planChange(
  drafting: Drafting,
  before: Subscription,
  request: PlanChangeRequest,
): Promise<PlanChange> {
  const { catalog, transaction, now } = drafting;
  requireStatus(before, now, ['active', 'trialing'], 'moved to another plan');
  if (before.cancellation !== undefined || pendingPause(before, now) !== undefined) {
    const message = `${before.id} has an ending or a pause ahead: withdraw that first`;
    throw new ApiError('invalid_operation', message);
  }
  const type = request.change_at ?? 'immediate';
  const at = type === 'immediate' ? Math.max(now, before.start) : currentPeriod(before, now).end;
  if (at >= (before.end ?? FOREVER))
    throw invalidField('change_at', 'is when the subscription ends');
  const locked = catalog.shareLockPlan(transaction, before.environmentId, request.target_plan_id);
  const offer = await asField('target_plan_id', locked);
  assertPlanAvailable(offer.plan, at, 'target_plan_id');
  const isProrated = request.proration_behavior ?? true;
  const header = successorHeader(drafting, before, request, at, isProrated);
  refuseAny(findHeaderProblems(header));
  const planLines = linesOfPlan(drafting, header, offer, rangeOf(header));
  if (planLines.length === 0 && offer.prices.some((price) => (price.endDate ?? FOREVER) > at)) {
    const wanted = `in ${header.currency} for the billing period ${describeTerm(header.billingTerm)}`;
    throw invalidField('target_plan_id', `names a plan without a price ${wanted}`);
  }
  const lines = [...planLines, ...carriedLines(before, header)];
  for (const line of lines) {
    await atPath(`line_items.${line.displayName}`, () => refuseAny(findLineProblems(header, line)));
  }
  const overrides = { override_line_items: request.override_line_items };
  const successor = await applyLineRequests(drafting, { ...header, lines }, overrides);
  assertBounded(successor, now);
  const terms = {
    requestedAt: now,
    type,
    isProrated,
    reason: 'plan_change',
    successorId: header.id,
  };
  return { at, ended: cancelled(before, at, terms, 'change_at'), successor };
}

/** What is dated and still runs at the instant, as seen from there. */
export function remainderOf<Item extends Dated>(
  item: Item | undefined,
  at: Instant,
): Item | undefined {
  if (item === undefined || hasEnded(item, at)) return undefined;
  return appliesAt(item, at) ? { ...item, start: undefined } : item;
}

function successorHeader(
  { now, weekStart }: Drafting,
  before: Subscription,
  request: PlanChangeRequest,
  at: Instant,
  isProrated: boolean,
): Subscription {
  const { trial } = before;
  const billingTerm = request.billing_period
    ? readTerm(request.billing_period, weekStart, request.billing_period_count ?? 1)
    : before.billingTerm;
  const billingCycle = request.billing_cycle ?? before.billingCycle;
  const keepsTerm =
    describeTerm(billingTerm) === describeTerm(before.billingTerm) &&
    billingCycle === before.billingCycle;
  if (keepsTerm && request.target_plan_id === before.planId) {
    throw invalidField('target_plan_id', 'names the plan that the subscription is on');
  }
  const header: Subscription = {
    ...before,
    id: newId('subs'),
    planId: request.target_plan_id,
    previousSubscriptionId: before.id,
    start: at,
    trial:
      trial && trial.end > at ? { start: Math.max(trial.start, at), end: trial.end } : undefined,
    billingTerm,
    billingCycle,
    isProrated: isProrated || before.isProrated,
    commitment: remainderOf(before.commitment, at),
    lines: [],
    pauses: [],
    phases: [],
    contract: { ...before.contract, termStart: termStartOf(before) },
    metadata: { ...before.metadata, ...request.metadata },
    announced: undefined,
    version: 0,
    createdAt: now,
  };
  const keepsAnchor = keepsTerm && (isProrated || request.change_at === 'end_of_period');
  return keepsAnchor ? header : { ...header, anchor: defaultAnchor(header), lastDayOfMonth: false };
}

/** The successor has no pauses, so the time that they added to the end is left out here. */
function termStartOf(before: Subscription): Instant {
  const start = before.contract.termStart ?? billingStart(before);
  const unpaused = endWithoutPauses(before) ?? start;
  return shiftedBy(start, unpaused, before.end ?? start, before.timeZone);
}

/** The subscription's own lines go on. A one-off one does only if it has yet to be charged. */
function carriedLines(before: Subscription, successor: Subscription): SubscriptionLine[] {
  const at = successor.start;
  const chargedFrom = successor.trial?.start === at ? before.start : at;
  return before.lines
    .filter((line) => line.planId === undefined && !hasEnded(line, at))
    .filter((line) => !line.isOneOff || line.steps[0].start >= chargedFrom)
    .map((line) => {
      const keepsTerm = describeTerm(successor.billingTerm) === describeTerm(before.billingTerm);
      const hasTerms = line.type === 'FIXED' && !line.isOneOff;
      const billingTerm =
        line.billingTerm ?? (hasTerms && !keepsTerm ? before.billingTerm : undefined);
      const moved = startingAt(line, Math.max(at, line.steps[0].start));
      return {
        ...moved,
        id: newId('subs_line'),
        billingTerm,
        anchor: line.anchor ?? (line.billingTerm && before.anchor),
        discounts: line.discounts.flatMap((discount) => remainderOf(discount, at) ?? []),
        commitment: remainderOf(line.commitment, at),
        formerCommitments: undefined,
        billedExternally: undefined,
        phaseId: undefined,
      };
    });
}
