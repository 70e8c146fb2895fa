import type { QuantityUnits } from '../../aggregator/quantity-units.js';
import type { Instant } from '../../core/clock.js';

/** What any aggregate follows from. Only the parts that the rule's type needs are filled. */
export interface Tally {
  eventCount: number;
  total: QuantityUnits;
  maximum: QuantityUnits;
  /** See `packLatest`. */
  latest: bigint;
  /** The sum of quantity times epoch milliseconds. */
  moment: bigint;
  /** Distinct values that no earlier partial holds, and that no earlier partial of the window holds. */
  newMembers: number;
  newInWindow: number;
}

/** Events of one group that no boundary of the request divides. */
export interface PartialAggregate extends Tally {
  group: string;
  firstAt: Instant;
}

export function emptyTally(): Tally {
  return {
    eventCount: 0,
    total: 0n,
    maximum: 0n,
    latest: 0n,
    moment: 0n,
    newMembers: 0,
    newInWindow: 0,
  };
}

export function addTally(sum: Tally, part: Tally): void {
  if (sum.eventCount === 0 || part.maximum > sum.maximum) sum.maximum = part.maximum;
  if (part.latest > sum.latest) sum.latest = part.latest;
  sum.eventCount += part.eventCount;
  sum.total += part.total;
  sum.moment += part.moment;
  sum.newMembers += part.newMembers;
  sum.newInWindow += part.newInWindow;
}

/** As the rollups store it: the greatest is the last event by timestamp, and then by arrival. */
export function packLatest(timestamp: Instant, sequence: bigint, units: QuantityUnits): bigint {
  return (BigInt(timestamp) << 192n) + (sequence << 128n) + BigInt.asUintN(128, units);
}

export function latestUnits(latest: bigint): QuantityUnits {
  return BigInt.asIntN(128, latest);
}
