import type { Price } from '../../catalog/prices/price.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import type { TimeRange } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { atPath } from '../../platform/http/refusals.js';
import { rangeOf } from '../../rater/ratable.js';
import { MOST_LINES, type OverrideRequest } from '../http/line-schemas.js';
import type { AgreementRequest, PhaseRequest } from '../http/schemas.js';
import { findDateProblems, findLineProblems, refuseAny } from '../model/rules.js';
import type { Phase, Subscription, SubscriptionLine } from '../model/subscription.js';
import { overridden } from './line-prices.js';
import { editLine, readNewLine } from './line-request.js';
import { changeSteps } from './line-steps.js';
import type { Drafting } from './new-line.js';

/** Adds a request's own lines, overrides, phases and line commitments to the lines of the plan. */
export async function applyLineRequests(
  drafting: Drafting,
  planned: Subscription,
  request: AgreementRequest,
): Promise<Subscription> {
  const phases = readPhases(planned, request.phases ?? []);
  let subscription: Subscription = { ...planned, phases };
  subscription = await applyLists(drafting, subscription, request, rangeOf(subscription));
  for (const [index, phase] of phases.entries()) {
    subscription = await atPath(`phases[${index}]`, () =>
      applyLists(drafting, subscription, request.phases?.[index] ?? {}, rangeOf(phase), phase.id),
    );
  }
  for (const [priceId, commitment] of Object.entries(request.line_item_commitments ?? {})) {
    subscription = await atPath(`line_item_commitments.${priceId}`, async () => {
      const { line } = requirePriceLine(drafting, subscription, priceId, '');
      const edited = await editLine(drafting, subscription, line, commitment, -FOREVER);
      return withLine(subscription, edited);
    });
  }
  return subscription;
}

export function withLine(subscription: Subscription, line: SubscriptionLine): Subscription {
  const { lines } = subscription;
  const index = lines.findIndex(({ id }) => id === line.id);
  if (index < 0 && lines.length >= MOST_LINES) {
    throw invalidField('line_items', `must not make more than ${MOST_LINES} lines`);
  }
  return { ...subscription, lines: index < 0 ? [...lines, line] : lines.with(index, line) };
}

/** The series of each price that the line has been on, or on an override of. */
export function seriesOf(
  { snapshot }: Pick<Drafting, 'snapshot'>,
  line: SubscriptionLine,
): string[] {
  return line.steps.flatMap(({ price }) => {
    const original = snapshot.prices.get(price.parentPriceId ?? '');
    return original === undefined ? [price.seriesId] : [price.seriesId, original.seriesId];
  });
}

export function requirePriceLine(
  drafting: Pick<Drafting, 'snapshot'>,
  { lines }: Subscription,
  priceId: string,
  path: string,
): { line: SubscriptionLine; price: Price } {
  const price =
    drafting.snapshot.prices.get(priceId) ??
    lines.flatMap(({ steps }) => steps).find((step) => step.price.id === priceId)?.price;
  const line = price && lines.find((each) => seriesOf(drafting, each).includes(price.seriesId));
  if (price === undefined || line === undefined) {
    throw invalidField(path, 'must name a price that the subscription has a line for');
  }
  return { line, price };
}

async function applyLists(
  drafting: Drafting,
  given: Subscription,
  request: Pick<PhaseRequest, 'line_items' | 'override_line_items'>,
  range: TimeRange,
  phaseId?: string,
): Promise<Subscription> {
  let subscription = given;
  for (const [index, item] of (request.line_items ?? []).entries()) {
    const line = await atPath(`line_items[${index}]`, () =>
      readNewLine(drafting, subscription, item, range),
    );
    subscription = withLine(subscription, { ...line, phaseId });
  }
  const overrides = request.override_line_items ?? [];
  for (const [index, override] of overrides.entries()) {
    subscription = await atPath(`override_line_items[${index}]`, () => {
      if (overrides.findIndex(({ price_id }) => price_id === override.price_id) < index) {
        throw invalidField('price_id', 'is overridden twice');
      }
      return applyOverride(drafting, subscription, override, range);
    });
  }
  return subscription;
}

async function applyOverride(
  drafting: Drafting,
  subscription: Subscription,
  request: OverrideRequest,
  range: TimeRange,
): Promise<Subscription> {
  const found = requirePriceLine(drafting, subscription, request.price_id, 'price_id');
  const price = await overridden(drafting, subscription, found.price, request);
  const { quantity } = request;
  const line = changeSteps(found.line, range, () => ({
    ...(price !== found.price && { price }),
    ...(quantity && { quantity }),
  }));
  refuseAny(findLineProblems(subscription, line));
  return withLine(subscription, line);
}

/** A phase without an end runs until the next one. */
function readPhases(subscription: Subscription, requests: readonly PhaseRequest[]): Phase[] {
  let earliest = subscription.start;
  return requests.map((request, index) => {
    const start = request.start_date ?? earliest;
    const end = request.end_date ?? requests[index + 1]?.start_date ?? undefined;
    const path = `phases[${index}].`;
    refuseAny(findDateProblems({ start, end }, rangeOf(subscription), 'subscription', path));
    if (start < earliest) throw invalidField(`${path}start_date`, 'overlaps the phase before it');
    if (end === undefined && index < requests.length - 1) {
      throw invalidField(`${path}end_date`, 'is required on every phase but the last');
    }
    earliest = end ?? FOREVER;
    const name = request.name ?? undefined;
    return { id: newId('phase'), name, start, end, metadata: request.metadata ?? {} };
  });
}
