import { CompiledRule, type Skip } from '../../aggregator/compiled-rule.js';
import { EventProperties } from '../../aggregator/event-properties.js';
import type { QuantityUnits } from '../../aggregator/quantity-units.js';
import type { MeterDefinition } from '../../core/meter-rule.js';

export interface EventsToMeasure {
  /** Each event's properties, as JSON. */
  readonly events: readonly string[];
  readonly rules: readonly MeterDefinition[];
}

/** For each event, what each rule makes of it. */
export type Measures = (QuantityUnits | Skip)[][];

/** Runs in a worker, unless it is little work. */
export function measureEach({ events, rules }: EventsToMeasure): Measures {
  const properties = new EventProperties();
  const compiled = rules.map((rule) => new CompiledRule(rule, properties));
  return events.map((json) => {
    properties.load(Buffer.from(json), 0);
    return compiled.map((rule) => rule.measure() ?? rule.quantity.units);
  });
}
