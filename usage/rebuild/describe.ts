import type { MeterRule } from '../../core/meter-rule.js';

/** For each slice of customers and kind of fault. */
export const MOST_NAMED = 1000;

export function describeRule(
  rule: Pick<MeterRule, 'number' | 'environmentId' | 'eventName'>,
): string {
  return `Meter rule ${rule.number} (${JSON.stringify(rule.eventName)} in ${rule.environmentId})`;
}

export function withOverflowNote(lines: string[]): string[] {
  return lines.length < MOST_NAMED ? lines : [...lines, 'More of this kind are not listed'];
}
