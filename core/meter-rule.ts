export const AGGREGATION_TYPES = [
  'COUNT',
  'SUM',
  'AVG',
  'MAX',
  'COUNT_UNIQUE',
  'LATEST',
  'SUM_WITH_MULTIPLIER',
  'WEIGHTED_SUM',
] as const;
export type AggregationType = (typeof AGGREGATION_TYPES)[number];

export const WINDOW_SIZES = [
  'MINUTE',
  '15MIN',
  '30MIN',
  'HOUR',
  '3HOUR',
  '6HOUR',
  '12HOUR',
  'DAY',
  'WEEK',
  'MONTH',
] as const;
export type WindowSize = (typeof WINDOW_SIZES)[number];

export interface MeterFilter {
  readonly key: string;
  readonly values: readonly string[];
}

/** How a meter turns events into a number. A rule never changes: an edit makes a new one. */
export interface MeterDefinition {
  readonly eventName: string;
  readonly aggregation: AggregationType;
  readonly field?: string;
  /** CEL, in place of `field`. */
  readonly expression?: string;
  /** A decimal, applied to the aggregate when it is read. */
  readonly multiplier?: string;
  readonly bucketSize?: WindowSize;
  readonly groupBy?: string;
  readonly filters: readonly MeterFilter[];
  readonly resetUsage: 'BILLING_PERIOD' | 'NEVER';
}

export interface MeterRule extends MeterDefinition {
  /** Names the rule in stored usage, and is the version of the rule set that introduced it. */
  readonly number: number;
  readonly environmentId: string;
}

/** Whether usage adds up over time, and so uses an allowance up. Any other usage is a level. */
export function addsUp({ aggregation, resetUsage, bucketSize }: MeterRule): boolean {
  const isSum = ['COUNT', 'SUM', 'SUM_WITH_MULTIPLIER'].includes(aggregation);
  return resetUsage !== 'NEVER' && (isSum || bucketSize !== undefined);
}

/** Whether the aggregate never passes the largest quantity among its events. */
export function isGauge(aggregation: AggregationType): boolean {
  return aggregation === 'MAX' || aggregation === 'LATEST' || aggregation === 'AVG';
}
