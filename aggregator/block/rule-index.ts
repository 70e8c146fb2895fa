import type { RuleSet } from '../../catalog/meters/rule-set.js';
import type { MeterRule } from '../../core/meter-rule.js';
import { CompiledRule } from '../compiled-rule.js';
import { EventProperties } from '../event-properties.js';

/** The rules of one event name, which share one pass over each event's properties. */
export interface NamedRules {
  readonly properties: EventProperties;
  readonly numbers: readonly number[];
  readonly rules: readonly CompiledRule[];
}

const NO_RULES: NamedRules = { properties: new EventProperties(), numbers: [], rules: [] };

/** A rule set by environment and event name. Rules are compiled when their name first occurs. */
export class RuleIndex {
  readonly version: number;
  readonly #rules = new Map<string, MeterRule[]>();
  readonly #compiled = new Map<string, NamedRules>();

  constructor({ version, rules }: RuleSet) {
    this.version = version;
    for (const rule of rules) {
      const key = keyOf(rule.environmentId, rule.eventName);
      const group = this.#rules.get(key) ?? [];
      group.push(rule);
      this.#rules.set(key, group);
    }
  }

  named(environmentId: string, eventName: string): NamedRules {
    const key = keyOf(environmentId, eventName);
    const definitions = this.#rules.get(key);
    if (definitions === undefined) return NO_RULES;
    let named = this.#compiled.get(key);
    if (named === undefined) {
      const properties = new EventProperties();
      const rules = definitions.map((rule) => new CompiledRule(rule, properties));
      named = { properties, numbers: definitions.map(({ number }) => number), rules };
      this.#compiled.set(key, named);
    }
    return named;
  }
}

function keyOf(environmentId: string, eventName: string): string {
  return `${environmentId}\n${eventName}`;
}
