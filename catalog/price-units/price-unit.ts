import type { Decimal } from '../../core/decimal.js';
import type { BaseRecord, Metadata } from '../../platform/records/record.js';

/** A unit of your own, such as credits, in which prices can be written. */
export interface PriceUnit extends BaseRecord {
  readonly name: string;
  readonly code: string;
  readonly symbol: string;
  readonly baseCurrency: string;
  /** How much of the base currency one unit is worth. */
  readonly conversionRate: Decimal;
  readonly metadata: Metadata;
}
