import { measureEvent } from '../../../aggregator/measure-event.js';
import type { Decimal } from '../../../core/decimal.js';
import { invalidField } from '../../../core/errors.js';
import type { UsageEvent } from '../../../core/event.js';
import type { MeterRule } from '../../../core/meter-rule.js';
import { QUANTITY_PLACES, toQuantity } from '../../../core/quantity.js';
import type { CommitEvents, Reservation } from './reservation.js';

const MOST_EVENTS = 1000;
const MOST_PROPERTY_BYTES = 8 * 1024;
const ADDITIVE: readonly MeterRule['aggregation'][] = ['COUNT', 'SUM', 'SUM_WITH_MULTIPLIER'];

/** What the meter has to count, before its multiplier, for its usage to grow by `quantity`. */
export function beforeMultiplier(rule: MeterRule, quantity: Decimal): Decimal {
  return rule.multiplier === undefined ? quantity : quantity.div(rule.multiplier);
}

/** Refuses a quantity that no events could add to the meter. */
export function assertRecordable(rule: MeterRule, quantity: Decimal): void {
  if (!ADDITIVE.includes(rule.aggregation)) {
    const message = `has a ${rule.aggregation} meter, and only one that adds up can be reserved`;
    throw invalidField('feature', message);
  }
  if (rule.aggregation === 'COUNT' && (!quantity.isInteger() || quantity.gt(MOST_EVENTS))) {
    throw invalidField('quantity', `must be a whole number up to ${MOST_EVENTS}: it counts events`);
  }
  if (quantity.decimalPlaces() > QUANTITY_PLACES || !toQuantity(beforeMultiplier(rule, quantity))) {
    throw invalidField('quantity', `must be up to 10^20, with at most ${QUANTITY_PLACES} places`);
  }
}

/** Events that the rule counts as `quantity`. A filter that `given` leaves open takes its first value. */
export function eventsFor(
  rule: MeterRule,
  quantity: Decimal,
  given: Readonly<Record<string, unknown>>,
): CommitEvents {
  assertRecordable(rule, quantity);
  const isCount = rule.aggregation === 'COUNT';
  const value = toQuantity(beforeMultiplier(rule, quantity)) as Decimal;
  const properties = JSON.stringify({
    ...Object.fromEntries(rule.filters.map(({ key, values }) => [key, values[0]])),
    ...given,
    ...(rule.field !== undefined && { [rule.field]: value.toString() }),
  });
  if (Buffer.byteLength(properties) > MOST_PROPERTY_BYTES) {
    throw invalidField('properties', `must be at most ${MOST_PROPERTY_BYTES} bytes of JSON`);
  }
  const measured = measureEvent(rule, properties);
  if (!measured.counted) {
    throw invalidField(
      'properties',
      `must make an event that the meter counts: ${measured.reason}`,
    );
  }
  if (!isCount && !measured.quantity.eq(value)) {
    const counted = measured.quantity.times(rule.multiplier ?? 1);
    throw invalidField('quantity', `must be ${counted}, which the meter makes of the properties`);
  }
  return { eventName: rule.eventName, properties, count: isCount ? quantity.toNumber() : 1 };
}

/** The same events on every call, so that recording them again adds nothing. */
export function usageEventsOf(reservation: Reservation): UsageEvent[] {
  const { id, events, externalCustomerId, closedAt } = reservation;
  if (events === undefined || closedAt === undefined) return [];
  return Array.from({ length: events.count }, (_, index) => ({
    externalCustomerId,
    eventName: events.eventName,
    eventId: index === 0 ? id : `${id}-${index + 1}`,
    timestamp: closedAt,
    source: 'reservation',
    properties: events.properties,
  }));
}
