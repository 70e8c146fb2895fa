import { unitsToDecimal } from '../../aggregator/quantity-units.js';
import { type WindowGrid, windowAt } from '../../core/calendar/windows.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { Decimal, ZERO } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import { groupBy } from '../../core/group-by.js';
import type { MeterDefinition } from '../../core/meter-rule.js';
import { QUANTITY_PLACES } from '../../core/quantity.js';
import type { Usage, UsageBucket, UsageResult, WindowUsage } from '../../core/usage.js';
import { BucketList } from './bucket-list.js';
import type { ReadLayout, UsageQuestion } from './layout.js';
import {
  addTally,
  emptyTally,
  latestUnits,
  type PartialAggregate,
  type Tally,
} from './partial-aggregate.js';
import { TooMuchUsageError } from './too-much.js';

/** The partials that make one figure, and the range that it is about. */
interface Scope {
  readonly partials: readonly PartialAggregate[];
  readonly range: TimeRange;
  readonly isWindow: boolean;
}

/** Buckets and groups that one answer lists apart, at the end of its range or at one checkpoint. */
const MOST_BUCKETS = 50_000;
const MOST_BUCKETS_IN_ALL = 4 * MOST_BUCKETS;

interface Sum {
  net: Decimal;
  eventCount: number;
}

/**
 * Turns a request's partials into its answer. Every figure that Meterline gives comes from here. It
 * takes one group's partials at a time and keeps none, since a meter may have millions of groups.
 */
export class Summary {
  readonly #question: UsageQuestion;
  readonly #layout: ReadLayout;
  /** For each checkpoint, and then for the whole range. */
  readonly #totals: readonly (Sum & { readonly before: Instant; readonly buckets: BucketList })[];
  readonly #windows = new Map<Instant, Sum & { readonly range: TimeRange }>();

  constructor(question: UsageQuestion, layout: ReadLayout) {
    const { rule, checkpoints = [], pooling } = question;
    this.#question = question;
    this.#layout = layout;
    this.#totals = [...checkpoints, Number.POSITIVE_INFINITY].map((before) => ({
      before,
      net: ZERO,
      eventCount: 0,
      buckets: new BucketList(pooling, rule.groupBy !== undefined),
    }));
  }

  addGroup(unordered: readonly PartialAggregate[]): void {
    const { rule, range } = this.#question;
    const partials = unordered.toSorted((one, other) => one.firstAt - other.firstAt);
    const whole = usageOf(rule, this.#layout, { partials, range, isWindow: false });
    let listed = 0;
    for (const total of this.#totals) {
      const before = partials.filter((partial) => partial.firstAt < total.before);
      const usage =
        before.length === partials.length
          ? whole
          : usageOf(rule, this.#layout, { partials: before, range, isWindow: false });
      addTo(total, usage);
      for (const bucket of usage.buckets) total.buckets.add(bucket);
      listed += total.buckets.size;
      if (total.buckets.size > MOST_BUCKETS || listed > MOST_BUCKETS_IN_ALL) {
        throw new TooMuchUsageError(
          `The ${JSON.stringify(rule.eventName)} events fill more than ${MOST_BUCKETS} buckets and groups that must be told apart. A usage query with a window_size adds them up`,
        );
      }
    }
    if (this.#layout.windowGrid === undefined) return;
    const own = partials.filter((partial) => partial.firstAt >= range.start);
    for (const part of divide(own, this.#layout.windowGrid, range)) {
      const window = this.#windows.get(part.range.start) ?? {
        range: part.range,
        net: ZERO,
        eventCount: 0,
      };
      this.#windows.set(part.range.start, window);
      addTo(window, usageOf(rule, this.#layout, { ...part, isWindow: true }));
    }
  }

  finish(complete: boolean): UsageResult {
    const upTo = this.#totals.map((total) =>
      extend(figuresOf(total), { buckets: total.buckets.finish() }),
    );
    const whole = upTo.pop() as Usage;
    const windows = [...this.#windows.values()]
      .map((window): WindowUsage => extend(window.range, figuresOf(window)))
      .sort((one, other) => one.start - other.start);
    return extend(whole, { upTo, windows, complete });
  }
}

export function summarize(
  question: UsageQuestion,
  layout: ReadLayout,
  partials: readonly PartialAggregate[],
  complete: boolean,
): UsageResult {
  const summary = new Summary(question, layout);
  for (const own of groupBy(partials, (partial) => partial.group).values()) summary.addGroup(own);
  return summary.finish(complete);
}

function addTo(sum: Sum, part: Sum): void {
  sum.net = sum.eventCount === 0 ? part.net : sum.net.plus(part.net);
  sum.eventCount += part.eventCount;
}

function figuresOf({ net, eventCount }: Sum): Omit<Usage, 'buckets'> {
  return { quantity: floorAtZero(net), netQuantity: net, eventCount };
}

/** Of one group's partials. */
function usageOf(
  rule: MeterDefinition,
  { bucketGrid }: ReadLayout,
  scope: Scope,
): Sum & { readonly buckets: readonly UsageBucket[] } {
  const eventCount = scope.partials.reduce((count, partial) => count + partial.eventCount, 0);
  if (bucketGrid === undefined) return { net: aggregate(rule, scope), eventCount, buckets: [] };
  const reachesBack = rule.resetUsage === 'NEVER' && !scope.isWindow;
  const bounds = reachesBack ? { start: 0, end: scope.range.end } : scope.range;
  let net: Decimal | undefined;
  const buckets = divide(scope.partials, bucketGrid, bounds).map(
    ({ range: { start, end }, partials }) => {
      const own = aggregate(rule, { partials, range: scope.range, isWindow: scope.isWindow });
      net = net?.plus(own) ?? own;
      return { start, end, group: partials[0]?.group ?? '', quantity: floorAtZero(own), count: 1 };
    },
  );
  return { net: net ?? ZERO, eventCount, buckets };
}

function aggregate(rule: MeterDefinition, { partials, range, isWindow }: Scope): Decimal {
  if (partials.length === 0) return ZERO;
  const tally = tallyOf(partials);
  const scaled = (value: Decimal): Decimal =>
    rule.multiplier === undefined ? value : value.times(rule.multiplier);
  switch (rule.aggregation) {
    case 'COUNT':
      return scaled(new Decimal(tally.eventCount));
    case 'COUNT_UNIQUE':
      return scaled(new Decimal(isWindow ? tally.newInWindow : tally.newMembers));
    case 'SUM':
    case 'SUM_WITH_MULTIPLIER':
      return scaled(unitsToDecimal(tally.total));
    case 'MAX':
      return scaled(unitsToDecimal(tally.maximum));
    case 'LATEST':
      return scaled(unitsToDecimal(latestUnits(tally.latest)));
    case 'AVG':
      return divided(scaled(unitsToDecimal(tally.total)), tally.eventCount);
    case 'WEIGHTED_SUM': {
      // What was there before the range began is there for the whole of it.
      const earlier = tallyOf(partials.filter((partial) => partial.firstAt < range.start)).total;
      const own = tallyOf(partials.filter((partial) => partial.firstAt >= range.start));
      const length = range.end - range.start;
      if (length <= 0 || !Number.isFinite(length)) return scaled(unitsToDecimal(tally.total));
      const weighted = earlier * BigInt(length) + own.total * BigInt(range.end) - own.moment;
      return divided(scaled(unitsToDecimal(weighted)), length);
    }
  }
}

function tallyOf(partials: readonly PartialAggregate[]): Tally {
  const tally = emptyTally();
  for (const partial of partials) addTally(tally, partial);
  return tally;
}

function divided(value: Decimal, divisor: number): Decimal {
  return value.div(divisor).toDecimalPlaces(QUANTITY_PLACES, Decimal.ROUND_HALF_EVEN);
}

function floorAtZero(value: Decimal): Decimal {
  return value.isNegative() ? ZERO : value;
}

/** The grid's windows that hold partials, each cut to `bounds`. The partials are in order of time. */
function divide(
  partials: readonly PartialAggregate[],
  grid: WindowGrid,
  bounds: TimeRange,
): { range: TimeRange; partials: PartialAggregate[] }[] {
  const windows: { range: TimeRange; partials: PartialAggregate[] }[] = [];
  for (const partial of partials) {
    const last = windows.at(-1);
    if (last !== undefined && partial.firstAt < last.range.end) last.partials.push(partial);
    else {
      const { start, end } = windowAt(grid, partial.firstAt);
      const range = { start: Math.max(start, bounds.start), end: Math.min(end, bounds.end) };
      windows.push({ range, partials: [partial] });
    }
  }
  return windows;
}
