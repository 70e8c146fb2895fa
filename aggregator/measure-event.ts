import type { Decimal } from '../core/decimal.js';
import type { MeterDefinition } from '../core/meter-rule.js';
import { CompiledRule, type Skip } from './compiled-rule.js';
import { EventProperties } from './event-properties.js';
import { unitsToDecimal } from './quantity-units.js';

export type Measurement =
  | { readonly counted: true; readonly quantity: Decimal; readonly member: string }
  | ({ readonly counted: false } & Skip);

const compiledRules = new WeakMap<MeterDefinition, [EventProperties, CompiledRule]>();

/** What a rule makes of an event that has the rule's name. Reuse the rule: it is compiled once. */
export function measureEvent(rule: MeterDefinition, propertiesJson: string): Measurement {
  let entry = compiledRules.get(rule);
  if (entry === undefined) {
    const properties = new EventProperties();
    entry = [properties, new CompiledRule(rule, properties)];
    compiledRules.set(rule, entry);
  }
  const [properties, compiled] = entry;
  properties.load(Buffer.from(propertiesJson), 0);
  const skip = compiled.measure();
  if (skip !== undefined) return { counted: false, ...skip };
  return {
    counted: true,
    quantity: unitsToDecimal(compiled.quantity.units),
    member: compiled.member,
  };
}
