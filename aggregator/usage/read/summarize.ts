import { type WindowGrid, windowAt } from '../../../core/calendar/windows.js';
import type { TimeRange } from '../../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { extend } from '../../../core/extend.js';
import { groupBy } from '../../../core/group-by.js';
import type { MeterDefinition } from '../../../core/meter-rule.js';
import { QUANTITY_PLACES } from '../../../core/quantity.js';
import { unitsToDecimal } from '../../pipeline/quantity-units.js';
import type { Usage, UsageBucket, UsageResult, WindowUsage } from '../usage-reader.js';
import { addTally, type Cell, emptyTally, latestUnits, type Tally } from './cell.js';
import type { Plan, UsageQuestion } from './plan.js';

/** The cells that make one figure, and the range that it is about. */
interface Scope {
  readonly cells: readonly Cell[];
  readonly range: TimeRange;
  readonly isWindow: boolean;
}

/** Turns a request's cells into its answer. Every figure that Meterline gives comes from here. */
export function summarize(
  question: UsageQuestion,
  plan: Plan,
  unordered: readonly Cell[],
  complete: boolean,
): UsageResult {
  const { rule, range, checkpoints = [] } = question;
  const cells = unordered.toSorted((one, other) => one.firstAt - other.firstAt);
  const whole = usageOf(rule, plan, { cells, range, isWindow: false });
  const upTo = checkpoints.map((checkpoint) => {
    const before = cells.filter((cell) => cell.firstAt < checkpoint);
    if (before.length === cells.length) return whole;
    return usageOf(rule, plan, { cells: before, range, isWindow: false });
  });
  const windows: WindowUsage[] = [];
  if (plan.windowGrid !== undefined) {
    const own = cells.filter((cell) => cell.firstAt >= range.start);
    for (const part of divide(own, plan.windowGrid, range)) {
      windows.push({ ...part.range, ...usageOf(rule, plan, { ...part, isWindow: true }) });
    }
  }
  return extend(whole, { upTo, windows, complete });
}

function usageOf(rule: MeterDefinition, { bucketGrid }: Plan, scope: Scope): Usage {
  const buckets: UsageBucket[] = [];
  const nets: Decimal[] = [];
  if (bucketGrid === undefined) nets.push(aggregate(rule, scope));
  else {
    const reachesBack = rule.resetUsage === 'NEVER' && !scope.isWindow;
    const bounds = reachesBack ? { start: 0, end: scope.range.end } : scope.range;
    for (const bucket of divide(scope.cells, bucketGrid, bounds)) {
      for (const [group, cells] of byGroup(bucket.cells)) {
        const net = aggregate(rule, { ...scope, cells });
        nets.push(net);
        buckets.push({ ...bucket.range, group, quantity: floorAtZero(net) });
      }
    }
  }
  const netQuantity = sumDecimals(nets);
  const eventCount = scope.cells.reduce((count, cell) => count + cell.eventCount, 0);
  return { quantity: floorAtZero(netQuantity), netQuantity, eventCount, buckets };
}

function aggregate(rule: MeterDefinition, { cells, range, isWindow }: Scope): Decimal {
  if (cells.length === 0) return ZERO;
  const tally = tallyOf(cells);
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
      const earlier = tallyOf(cells.filter((cell) => cell.firstAt < range.start)).total;
      const own = tallyOf(cells.filter((cell) => cell.firstAt >= range.start));
      const length = range.end - range.start;
      if (length <= 0 || !Number.isFinite(length)) return scaled(unitsToDecimal(tally.total));
      const weighted = earlier * BigInt(length) + own.total * BigInt(range.end) - own.moment;
      return divided(scaled(unitsToDecimal(weighted)), length);
    }
  }
}

function tallyOf(cells: readonly Cell[]): Tally {
  const tally = emptyTally();
  for (const cell of cells) addTally(tally, cell);
  return tally;
}

function divided(value: Decimal, divisor: number): Decimal {
  return value.div(divisor).toDecimalPlaces(QUANTITY_PLACES, Decimal.ROUND_HALF_EVEN);
}

function floorAtZero(value: Decimal): Decimal {
  return value.isNegative() ? ZERO : value;
}

/** The grid's windows that hold cells, each cut to `bounds`. The cells are in order of time. */
function divide(
  cells: readonly Cell[],
  grid: WindowGrid,
  bounds: TimeRange,
): { range: TimeRange; cells: Cell[] }[] {
  const windows: { range: TimeRange; cells: Cell[] }[] = [];
  for (const cell of cells) {
    const last = windows.at(-1);
    if (last !== undefined && cell.firstAt < last.range.end) last.cells.push(cell);
    else {
      const { start, end } = windowAt(grid, cell.firstAt);
      const range = { start: Math.max(start, bounds.start), end: Math.min(end, bounds.end) };
      windows.push({ range, cells: [cell] });
    }
  }
  return windows;
}

function byGroup(cells: readonly Cell[]): [string, Cell[]][] {
  return [...groupBy(cells, (cell) => cell.group)].sort(([one], [other]) => (one < other ? -1 : 1));
}
