import type { Instant, TimeRange } from './clock.js';
import type { Decimal } from './decimal.js';
import type { MeterRule, WindowSize } from './meter-rule.js';

export interface UsageRequest {
  readonly rule: MeterRule;
  /** Their events are pooled, as a parent's and its children's are. */
  readonly externalCustomerIds: readonly string[] | 'all';
  /**
   * Pass a whole period even while it runs: an end in the future costs less than an end of "now",
   * and WEIGHTED_SUM weighs by it. A rule that never resets also counts everything earlier.
   */
  readonly range: TimeRange;
  /** Parts of the range whose events are left out, such as the pauses of a subscription. */
  readonly gaps?: readonly TimeRange[];
  /** The IANA zone whose clock aligns buckets and windows. UTC unless given. */
  readonly timeZone?: string;
  /** Instants at which the usage so far is wanted too. */
  readonly checkpoints?: readonly Instant[];
  /** Also divides the range into windows of this size. */
  readonly windowSize?: WindowSize;
  /** MONTH windows and buckets start on this instant's local day and time, not on the first. */
  readonly monthAnchor?: Instant;
  /** Absent: each bucket and group is listed, and there may be only so many. */
  readonly pooling?: Pooling;
}

/** Which buckets the caller must tell apart. Others come added up, however many they are. */
export interface Pooling {
  /** Buckets that start on either side of one of these instants. */
  readonly splitAt?: readonly Instant[];
  /** Those that end after this instant, if they have no groups. */
  readonly openAt?: Instant;
  /** Quantities up to one of these decimals, from those above it. They rise. */
  readonly bounds?: readonly string[];
  /** Quantities that round to different multiples of this decimal, up or down. */
  readonly step?: string;
}

/** For a caller that reads no buckets. */
export const POOL_ALL: Pooling = {};

/** One bucket of a rule with a bucket size, cut to the range. Each is priced on its own. */
export interface UsageBucket extends TimeRange {
  /** The value of the rule's `groupBy` property, or empty. */
  readonly group: string;
  readonly quantity: Decimal;
  /** How many buckets were pooled in it. Its range is that of the first. */
  readonly count: number;
}

export interface Usage {
  /** The rule's aggregate times its multiplier, and never below zero. */
  readonly quantity: Decimal;
  /** The same before the floor at zero. */
  readonly netQuantity: Decimal;
  readonly eventCount: number;
  /** Those that hold events, in order of time. Empty for a rule without a bucket size. */
  readonly buckets: readonly UsageBucket[];
}

/** The usage of one window's own events, as if the window were the whole range. */
export interface WindowUsage extends Omit<Usage, 'buckets'>, TimeRange {}

export interface UsageResult extends Usage {
  /** For each checkpoint, in the request's order, the usage of the events before it. */
  readonly upTo: readonly Usage[];
  /** Those that hold events, in order of time. */
  readonly windows: readonly WindowUsage[];
  /** False while the rule has yet to count the events that were stored before it existed. */
  readonly complete: boolean;
}
