import type { MeterRule } from '../../core/meter-rule.js';
import type { BaseRecord } from '../../platform/records/record.js';

export interface Meter extends BaseRecord {
  readonly name: string;
  /** An edit points the meter to a new rule, and is refused while a price uses the meter. */
  readonly rule: MeterRule;
}
