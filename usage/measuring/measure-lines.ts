import { CompiledRule } from '../../aggregator/compiled-rule.js';
import { EventProperties } from '../../aggregator/event-properties.js';
import { isShortened } from '../../aggregator/members.js';
import type { QuantityUnits } from '../../aggregator/quantity-units.js';
import type { Instant } from '../../core/clock.js';
import type { JsonSpan } from '../../core/json-scanner.js';
import type { MeterDefinition } from '../../core/meter-rule.js';
import type { EventRow } from '../events/stored-event.js';
import { parseLines } from './slices.js';

/** What to divide usage by: the event's source, or one of its properties. */
export type Dimension = 'source' | { readonly property: string };

export interface LinesToMeasure {
  readonly lines: Uint8Array;
  readonly rule: MeterDefinition;
  readonly dimensions: readonly Dimension[];
}

/** An event that the rule counts. */
export interface MeasuredEvent {
  readonly externalCustomerId: string;
  readonly eventId: string;
  readonly timestamp: Instant;
  readonly sequence: string;
  readonly units: QuantityUnits;
  readonly member: string;
  /** A JSON list with the value of each dimension. */
  readonly values: string;
}

export interface MeasuredLines {
  readonly eventsRead: number;
  readonly counted: readonly MeasuredEvent[];
  /** What each shortened group or dimension value stands for. */
  readonly longNames: ReadonlyMap<string, string>;
}

/** Runs in a worker. */
export function measureLines({ lines, rule, dimensions }: LinesToMeasure): MeasuredLines {
  const properties = new EventProperties();
  const compiled = new CompiledRule(rule, properties);
  const spans = dimensions.map((by) => (by === 'source' ? by : properties.want(by.property)));
  const groupSpan = rule.groupBy === undefined ? undefined : properties.want(rule.groupBy);
  const longNames = new Map<string, string>();
  const nameOf = (span: JsonSpan): string => {
    const member = properties.member(span);
    if (isShortened(member)) longNames.set(member, properties.text(span) ?? '');
    return member;
  };
  const rows = parseLines<EventRow>(lines);
  const counted = rows.flatMap((row): MeasuredEvent | [] => {
    properties.load(Buffer.from(row.properties), 0);
    if (compiled.measure() !== undefined) return [];
    return {
      externalCustomerId: row.external_customer_id,
      eventId: row.event_id,
      timestamp: Number(row.timestamp_ms),
      sequence: row.sequence,
      units: compiled.quantity.units,
      member: groupSpan === undefined ? compiled.member : nameOf(groupSpan),
      values: JSON.stringify(spans.map((by) => (by === 'source' ? row.source : nameOf(by)))),
    };
  });
  return { eventsRead: rows.length, counted, longNames };
}
