import { compileExpression } from '../catalog/meters/expression.js';
import type { Decimal } from '../core/decimal.js';
import { JsonKind, type JsonSpan } from '../core/json-scanner.js';
import type { MeterDefinition, MeterFilter } from '../core/meter-rule.js';
import { type EventProperties, shortestNumber } from './event-properties.js';
import { decimalToUnits, MeasuredQuantity, UNITS_IN_ONE } from './quantity-units.js';

/** Up to this many values, comparing bytes beats making a string for a set. */
const FEW_VALUES = 8;

export type SkipCause = 'filtered_out' | 'missing_value' | 'unusable_value' | 'out_of_range';

export interface Skip {
  readonly cause: SkipCause;
  /** Why the rule did not count the event, for a person. */
  readonly reason: string;
}

/** Sets the rule's quantity, or says why it has none. */
type QuantityReader = () => Skip | undefined;

export class CompiledFilter {
  readonly skip: Skip;
  readonly #properties: EventProperties;
  readonly #span: JsonSpan;
  readonly #texts: ReadonlySet<string>;
  readonly #numbers: ReadonlySet<string>;
  readonly #fewValues: readonly Buffer[] | undefined;

  constructor({ key, values }: MeterFilter, properties: EventProperties) {
    this.skip = { cause: 'filtered_out', reason: `${describe(key)} does not match the filter` };
    this.#properties = properties;
    this.#span = properties.want(key);
    this.#texts = new Set(values);
    this.#numbers = new Set(values.map(shortestNumber));
    this.#fewValues =
      values.length <= FEW_VALUES ? values.map((value) => Buffer.from(value)) : undefined;
  }

  matches(): boolean {
    const span = this.#span;
    if (span.kind === JsonKind.PlainString && this.#fewValues !== undefined) {
      for (const value of this.#fewValues) {
        if (this.#properties.scanner.textEquals(span, value)) return true;
      }
      return false;
    }
    const text = this.#properties.text(span);
    const accepted = span.kind === JsonKind.Number ? this.#numbers : this.#texts;
    return text !== undefined && accepted.has(text);
  }
}

/** The one definition of what a rule makes of an event, for live traffic, backfill and lookups. */
export class CompiledRule {
  /** Set by `measure`. */
  readonly quantity: MeasuredQuantity = new MeasuredQuantity();
  member = '';
  readonly #properties: EventProperties;
  readonly #filters: readonly CompiledFilter[];
  readonly #readQuantity: QuantityReader;
  readonly #memberSpan: JsonSpan | undefined;

  constructor(rule: MeterDefinition, properties: EventProperties) {
    const memberName = rule.aggregation === 'COUNT_UNIQUE' ? rule.field : rule.groupBy;
    this.#properties = properties;
    this.#filters = rule.filters.map((filter) => new CompiledFilter(filter, properties));
    this.#readQuantity = quantityReader(rule, properties, this.quantity);
    this.#memberSpan = memberName === undefined ? undefined : properties.want(memberName);
  }

  /** Measures the event that the properties were last loaded from. Undefined when it counts. */
  measure(): Skip | undefined {
    for (const filter of this.#filters) {
      if (!filter.matches()) return filter.skip;
    }
    const skip = this.#readQuantity();
    if (skip !== undefined) return skip;
    if (this.#memberSpan !== undefined) this.member = this.#properties.member(this.#memberSpan);
    return undefined;
  }
}

function quantityReader(
  rule: MeterDefinition,
  properties: EventProperties,
  quantity: MeasuredQuantity,
): QuantityReader {
  quantity.setUnits(UNITS_IN_ONE);
  if (rule.aggregation === 'COUNT') return () => undefined;
  if (rule.expression !== undefined) return expressionReader(rule.expression, properties, quantity);
  const name = rule.field ?? '';
  const span = properties.want(name);
  const subject = describe(name);
  const missing: Skip = { cause: 'missing_value', reason: `${subject} is missing` };
  if (rule.aggregation === 'COUNT_UNIQUE') {
    const nested: Skip = { cause: 'unusable_value', reason: `${subject} is an object or a list` };
    return () => {
      if (span.kind <= JsonKind.Null) return missing;
      return span.kind >= JsonKind.Object ? nested : undefined;
    };
  }
  const set = quantitySetter(subject, quantity);
  return () => {
    if (span.kind <= JsonKind.Null) return missing;
    if (quantity.readPlain(properties.scanner.bytes, span.start, span.end)) return undefined;
    return set(properties.number(span));
  };
}

function expressionReader(
  source: string,
  properties: EventProperties,
  quantity: MeasuredQuantity,
): QuantityReader {
  const expression = compileExpression(source);
  for (const name of expression.variables) properties.want(name);
  const set = quantitySetter("The expression's result", quantity);
  return () => set(expression.evaluate((name) => properties.value(properties.want(name))));
}

function quantitySetter(
  subject: string,
  quantity: MeasuredQuantity,
): (value: Decimal | undefined) => Skip | undefined {
  const unusable: Skip = { cause: 'unusable_value', reason: `${subject} is not a number` };
  const tooLarge: Skip = { cause: 'out_of_range', reason: `${subject} is beyond 10^20` };
  return (value) => {
    const units = value && decimalToUnits(value);
    if (units === undefined) return value === undefined ? unusable : tooLarge;
    quantity.setUnits(units);
    return undefined;
  };
}

function describe(name: string): string {
  return `Property ${JSON.stringify(name)}`;
}
