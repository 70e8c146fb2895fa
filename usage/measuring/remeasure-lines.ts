import { RuleIndex } from '../../aggregator/block/rule-index.js';
import type { CompiledRule } from '../../aggregator/compiled-rule.js';
import { shortMember } from '../../aggregator/members.js';
import { unitsToDecimal } from '../../aggregator/quantity-units.js';
import type { SharedRuleSet } from '../../aggregator/rule-sets.js';
import type { MeterRule } from '../../core/meter-rule.js';
import {
  EVENT_COLUMNS,
  type EventRow,
  type StoredEvent,
  toStoredEvent,
} from '../events/stored-event.js';
import { parseLines } from './slices.js';

/** With what was stored of each event on its arrival, the quantities in whole units. */
export const REMEASURED_COLUMNS: string = `${EVENT_COLUMNS}, members,
  arrayMap(quantity -> toString(reinterpretAsInt128(quantity)), quantities) AS units`;

interface MeasuredRow extends EventRow {
  readonly units: string[];
  readonly members: string[];
}

/** Every rule that there has ever been. */
export interface PastRule extends MeterRule {
  readonly retiredVersion: number | null;
}

export interface Misstored {
  readonly event: StoredEvent;
  readonly ruleNumber: number;
  /** These two are phrases, such as `5` or `nothing`. */
  readonly stored: string;
  readonly measured: string;
}

let kept: { key: string; index: RuleIndex; retired: Map<number, number | null> } | undefined;

/** Runs in a worker. Finds the events whose stored measures do not follow from their properties. */
export function remeasureLines(input: { lines: Uint8Array; rules: SharedRuleSet }): Misstored[] {
  if (kept?.key !== input.rules.key) {
    const rules: PastRule[] = JSON.parse(Buffer.from(input.rules.json).toString());
    const retired = new Map(rules.map((rule) => [rule.number, rule.retiredVersion]));
    kept = { key: input.rules.key, index: new RuleIndex({ version: 0, rules }), retired };
  }
  const { index, retired } = kept;
  return parseLines<MeasuredRow>(input.lines).flatMap((row): Misstored | [] => {
    const { properties, numbers, rules } = index.named(row.environment_id, row.event_name);
    const stored = new Map(row.rule_numbers.map((number, place) => [number, place]));
    properties.load(Buffer.from(row.properties), 0);
    for (const [position, ruleNumber] of numbers.entries()) {
      const place = stored.get(ruleNumber);
      const wasInForce =
        ruleNumber <= row.rule_version && row.rule_version < (retired.get(ruleNumber) ?? Infinity);
      if (!wasInForce && place === undefined) continue;
      const rule = rules[position] as CompiledRule;
      const counts = wasInForce && rule.measure() === undefined;
      const is =
        place === undefined
          ? NOTHING
          : `${row.units[place]} ${shortMember(row.members[place] ?? '')}`;
      const should = counts ? `${rule.quantity.units} ${Buffer.from(rule.member)}` : NOTHING;
      if (is === should) continue;
      return {
        event: toStoredEvent(row),
        ruleNumber,
        stored: describe(is),
        measured: describe(should),
      };
    }
    return [];
  });
}

const NOTHING = 'nothing';

function describe(measure: string): string {
  if (measure === NOTHING) return measure;
  const space = measure.indexOf(' ');
  const member = measure.slice(space + 1);
  const quantity = unitsToDecimal(BigInt(measure.slice(0, space)));
  return member === '' ? `${quantity}` : `${quantity} for ${JSON.stringify(member)}`;
}
