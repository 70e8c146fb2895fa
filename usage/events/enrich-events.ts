import type { Skip } from '../../aggregator/compiled-rule.js';
import { type QuantityUnits, unitsToDecimal } from '../../aggregator/quantity-units.js';
import type { Catalog } from '../../catalog/catalog.js';
import type { Customer } from '../../catalog/customers/customer.js';
import type { Feature } from '../../catalog/features/feature.js';
import type { Meter } from '../../catalog/meters/meter.js';
import type { Decimal } from '../../core/decimal.js';
import { groupBy } from '../../core/group-by.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { Platform } from '../../platform/platform.js';
import { isPublished } from '../../platform/records/record.js';
import type { Backfills } from '../backfill/backfills.js';
import { measureAll } from '../measuring/measure-aside.js';
import type { Measures } from '../measuring/measure-each.js';
import { type VoidRecord, voidRecordsOf } from '../voids/void-store.js';
import type { StoredEvent } from './stored-event.js';

export const METER_OUTCOMES = [
  'counted',
  'backfilling',
  'voided',
  'meter_deleted',
  'filtered_out',
  'missing_value',
  'unusable_value',
  'out_of_range',
] as const;

/** What one meter with the event's name made of it. */
export interface MeterOutcome {
  readonly meter: Meter;
  readonly feature: Feature | undefined;
  readonly outcome: (typeof METER_OUTCOMES)[number];
  /** Before the multiplier. Set where the meter could measure the event. */
  readonly quantity?: Decimal;
  /** Why it does not count. */
  readonly reason?: string;
}

export interface EnrichedEvent extends StoredEvent {
  readonly customer: Customer | undefined;
  readonly voided: VoidRecord | undefined;
  readonly meters: readonly MeterOutcome[];
}

export interface EnrichDependencies {
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly backfills: Backfills;
}

/** Outcomes of meters in one answer. */
const MOST_OUTCOMES = 50_000;

/** A page that is full of the events with the most meters stays within that. */
export async function mostEventsInPage(catalog: Catalog, environmentId: string): Promise<number> {
  const { meters } = await catalog.snapshot(environmentId);
  const byName = groupBy([...meters.values()], ({ rule }) => rule.eventName);
  const most = [...byName.values()].reduce((count, { length }) => Math.max(count, length), 1);
  return Math.ceil(MOST_OUTCOMES / most);
}

/** Adds to one environment's events their customers, voids and meters, in a few queries. */
export async function enrichEvents(
  { platform: { database, workers }, catalog, backfills }: EnrichDependencies,
  environmentId: string,
  events: readonly StoredEvent[],
  signal?: AbortSignal,
): Promise<EnrichedEvent[]> {
  const externalIds = [...new Set(events.map((event) => event.externalCustomerId))];
  const names = new Set(events.map((event) => event.eventName));
  const [snapshot, customers, voids] = await Promise.all([
    catalog.snapshot(environmentId),
    catalog.customersByExternalId(database, environmentId, externalIds),
    voidRecordsOf(database, events),
  ]);
  const meters = [...snapshot.meters.values()].filter(({ rule }) => names.has(rule.eventName));
  const metersByName = groupBy(meters, ({ rule }) => rule.eventName);
  const features = groupBy([...snapshot.features.values()].filter(isPublished), (f) => f.meterId);
  const progress = await backfills.progress(meters.map((meter) => meter.rule));
  const measures = new Map<StoredEvent, Measures[number]>();
  for (const [name, named] of groupBy(events, (event) => event.eventName)) {
    const rules = (metersByName.get(name) ?? []).map((meter) => meter.rule);
    const measured = await measureAll(
      workers,
      named.map((event) => event.properties),
      rules,
      signal,
    );
    for (const [index, event] of named.entries()) measures.set(event, measured[index] ?? []);
  }
  return mapYielding(events, (event, index) => ({
    ...event,
    customer: customers.get(event.externalCustomerId),
    voided: voids[index],
    meters: (metersByName.get(event.eventName) ?? []).map((meter, place) => ({
      meter,
      feature: features.get(meter.id)?.[0],
      ...outcomeOf(
        event,
        meter,
        measures.get(event)?.[place] as QuantityUnits | Skip,
        voids[index],
        progress.get(meter.rule.number)?.completed,
      ),
    })),
  }));
}

function outcomeOf(
  event: StoredEvent,
  { rule }: Meter,
  measure: QuantityUnits | Skip,
  voided: VoidRecord | undefined,
  isBackfilled: boolean | undefined,
): Pick<MeterOutcome, 'outcome' | 'quantity' | 'reason'> {
  if (typeof measure === 'object') return { outcome: measure.cause, reason: measure.reason };
  const quantity = unitsToDecimal(measure);
  const isOlder = event.ruleVersion < rule.number;
  if (!isOlder && !event.ruleNumbers.includes(rule.number)) {
    return { outcome: 'meter_deleted', reason: 'The meter was deleted before the event arrived' };
  }
  if (voided) return { outcome: 'voided', quantity, reason: `Voided: ${voided.reason}` };
  if (isOlder && !isBackfilled) {
    return { outcome: 'backfilling', quantity, reason: 'The meter is still counting older events' };
  }
  return { outcome: 'counted', quantity };
}
