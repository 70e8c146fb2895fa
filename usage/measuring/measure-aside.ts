import { costOfRule } from '../../catalog/meters/measuring-cost.js';
import type { MeterDefinition } from '../../core/meter-rule.js';
import type { WorkerPool } from '../../platform/worker-pool.js';
import { usageTasks } from '../worker-tasks.js';
import { type Measures, measureEach } from './measure-each.js';
import type { Dimension, MeasuredLines } from './measure-lines.js';
import { SLICE_COST, slicesOf } from './slices.js';

/** Less work than handing it to a worker would be. */
const INLINE_COST = 2000;
/** Of copying and reading an event's properties. */
const BYTES_PER_STEP = 64;
/** Of compiling one value of a filter. */
const FILTER_VALUE_COST = 4;

/** Measures a page of stored events by one rule, off the main thread and a slice at a time. */
export async function* measurePage(
  workers: WorkerPool,
  page: Buffer,
  rule: MeterDefinition,
  { dimensions = [], signal }: { dimensions?: readonly Dimension[]; signal?: AbortSignal } = {},
): AsyncGenerator<MeasuredLines> {
  for (const lines of slicesOf(page, costOfRule(rule))) {
    signal?.throwIfAborted();
    yield await workers.runAside(usageTasks.measureLines, { lines, rule, dimensions });
  }
}

/** What each of the rules makes of each event's properties. */
export async function measureAll(
  workers: WorkerPool,
  events: readonly string[],
  rules: readonly MeterDefinition[],
  signal?: AbortSignal,
): Promise<Measures> {
  if (rules.length === 0) return events.map(() => []);
  const ruleCost = rules.reduce((sum, rule) => sum + costOfRule(rule), 0);
  const costOf = (json: string): number => ruleCost + json.length / BYTES_PER_STEP;
  const values = rules
    .flatMap(({ filters }) => filters)
    .reduce((sum, filter) => sum + filter.values.length, 0);
  const total = events.reduce((sum, json) => sum + costOf(json), values * FILTER_VALUE_COST);
  if (total <= INLINE_COST) return measureEach({ events, rules });
  const measures: Measures = [];
  while (measures.length < events.length) {
    signal?.throwIfAborted();
    let cost = 0;
    const rest = events.slice(measures.length);
    const end = rest.findIndex((json, index) => {
      cost += costOf(json);
      return index > 0 && cost > SLICE_COST;
    });
    const slice = end === -1 ? rest : rest.slice(0, end);
    measures.push(...(await workers.runAside(usageTasks.measureEach, { events: slice, rules })));
  }
  return measures;
}
