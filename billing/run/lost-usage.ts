import { rangeContains } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { sumDecimals } from '../../core/decimal.js';
import { groupBy } from '../../core/group-by.js';
import type { Sql } from '../../platform/postgres/database.js';
import { type FoundVoid, findVoids } from '../../usage/voids/void-store.js';
import { type DocumentLine, type LineTrace, lineNet } from '../documents/line.js';
import type { BillingState } from './billing-state.js';
import { type BilledLine, differences } from './differences.js';

/** Tells the invoiced periods that have lost events, after an operator has accepted a loss. */
export class LostUsage {
  readonly #voidsByCustomer: ReadonlyMap<string, FoundVoid[]>;

  private constructor(voids: readonly FoundVoid[]) {
    this.#voidsByCustomer = groupBy(voids, (each) => each.externalCustomerId);
  }

  /** For subscriptions of one environment. It costs no query unless a loss has been accepted. */
  static async load(
    sql: Sql,
    states: readonly BillingState[],
    billed: ReadonlyMap<string, readonly BilledLine[]>,
  ): Promise<LostUsage> {
    const traces = states.flatMap((state) =>
      atRisk(state, billed.get(state.subscriptionId) ?? []).flatMap(({ trace }) => trace ?? []),
    );
    if (traces.length === 0) return new LostUsage([]);
    const scopes = traces.map(({ rule: { environmentId, eventName }, externalCustomerIds }) => ({
      environmentId,
      eventName,
      externalCustomerIds,
    }));
    const end = states.reduce((last, each) => Math.max(last, each.lostUsageThrough), 0);
    return new LostUsage(await findVoids(sql, scopes, { start: 0, end }));
  }

  /**
   * The starts of the periods that show less than was billed, and lack events that no void
   * explains. Their invoices were right, so they are left as they are.
   */
  shortPeriods(
    state: BillingState,
    wanted: readonly DocumentLine[],
    billed: readonly BilledLine[],
    currency: string,
  ): Set<Instant> {
    const periodOf = ({ source }: DocumentLine): Instant | undefined => source?.usagePeriod?.start;
    const short = new Set<Instant>();
    for (const [start, lines] of groupBy(atRisk(state, billed), periodOf)) {
      const own = wanted.filter((line) => periodOf(line) === start);
      const isLess = sumDecimals(differences(own, lines, currency).map(lineNet)).lt(0);
      if (isLess && own.some((line) => this.#lacksEvents(line, lines))) short.add(start as Instant);
    }
    return short;
  }

  #lacksEvents({ source, trace }: DocumentLine, billed: readonly BilledLine[]): boolean {
    const before = billed.findLast((line) => line.trace && line.source?.key === source?.key)?.trace;
    if (trace === undefined || before === undefined) return false;
    // A period that was cut short afterwards has fewer events for that reason.
    if (lengthOf(trace) < lengthOf(before)) return false;
    return trace.eventCount + this.#voidsSince(before) < before.eventCount;
  }

  #voidsSince({ rule, externalCustomerIds, ranges, ratedAt }: LineTrace): number {
    return externalCustomerIds
      .flatMap((id) => this.#voidsByCustomer.get(id) ?? [])
      .filter(
        ({ eventName, timestamp, voidedAt }) =>
          eventName === rule.eventName &&
          voidedAt >= ratedAt &&
          ranges.some((range) => rangeContains(range, timestamp)),
      ).length;
  }
}

function atRisk({ lostUsageThrough }: BillingState, billed: readonly BilledLine[]): BilledLine[] {
  return billed.filter(({ source }) => (source?.usagePeriod?.end ?? Infinity) <= lostUsageThrough);
}

function lengthOf({ ranges }: LineTrace): number {
  return ranges.reduce((length, { start, end }) => length + end - start, 0);
}
