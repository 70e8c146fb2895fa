import type { Catalog } from '../../catalog/catalog.js';
import type { Entitlement } from '../../catalog/entitlements/entitlement.js';
import type { CatalogSnapshot } from '../../catalog/snapshot.js';
import type { Instant } from '../../core/clock.js';
import { extend } from '../../core/extend.js';
import { groupBy } from '../../core/group-by.js';
import { mapInTurns } from '../../core/map-in-turns.js';
import type { Platform } from '../../platform/platform.js';
import { includedUsage } from '../../rater/allowances/included-usage.js';
import { currentPeriod, type Period } from '../../rater/periods/periods.js';
import type { PlannedPeriod } from '../../rater/usage/measure-parts.js';
import { type AskUsage, planSegment } from '../../rater/usage/part-needs.js';
import { periodsToRate, usageSegments } from '../../rater/usage/rate-period.js';
import { chargesOf, type MeasuredPeriod } from '../../rater/usage/rate-usage.js';
import type {
  Freshness,
  UsageReader,
  UsageRequest,
  UsageResult,
} from '../../usage/usage-reader.js';
import type { ChargeRequest, Charges, ChargesAnswer, PeriodCharges } from './charges.js';

/** What an environment's subscriptions are rated against. */
interface Terms {
  readonly snapshot: CatalogSnapshot;
  readonly entitlements: ReadonlyMap<string, readonly Entitlement[]>;
}

export class RatedUsage implements Charges {
  readonly #platform: Platform;
  readonly #catalog: Catalog;
  readonly #usage: UsageReader;

  constructor(platform: Platform, catalog: Catalog, usage: UsageReader) {
    this.#platform = platform;
    this.#catalog = catalog;
    this.#usage = usage;
  }

  async rate(requests: readonly ChargeRequest[], freshness?: Freshness): Promise<ChargesAnswer> {
    const { periods, asOf } = await this.measure(requests, freshness, true);
    const charges: PeriodCharges[] = await mapInTurns(periods, (period) => chargesOf(period));
    return { charges, asOf, complete: periods.every((period) => period.complete) };
  }

  /** Reads all that the requests need in one batch, so that each can be rated in several ways. */
  async measure(
    requests: readonly ChargeRequest[],
    freshness?: Freshness,
    keepsPrices = false,
  ): Promise<{ periods: MeasuredPeriod[]; asOf: Instant }> {
    const terms = await this.#loadTerms(requests);
    const now = this.#platform.clock.now();
    const asked: UsageRequest[] = [];
    let results: readonly UsageResult[] = [];
    const ask: AskUsage = (request) => {
      const index = asked.push(request) - 1;
      return () => results[index] as UsageResult;
    };
    const planned = await mapInTurns(requests, (request) => {
      const { subscription, checkpoints = [] } = request;
      const own = terms.get(subscription.environmentId) as Terms;
      const first = asked.length;
      const period = periodOf(request);
      const earlier = periodsToRate(subscription, period).slice(0, -1);
      return {
        earlier: earlier.map((each) =>
          planPeriod({ subscription, period: each }, own, now, ask, keepsPrices),
        ),
        own: planPeriod({ ...request, period }, own, now, ask, keepsPrices),
        checkpointCount: checkpoints.length,
        asked: [first, asked.length] as const,
      };
    });
    const answer = await this.#usage.read(asked, freshness);
    results = answer.results;
    const periods = planned.map(({ asked: [first, end], ...period }) =>
      extend(period, {
        complete: results.slice(first, end).every((result) => result.complete),
      }),
    );
    return { periods, asOf: answer.asOf };
  }

  async #loadTerms(requests: readonly ChargeRequest[]): Promise<Map<string, Terms>> {
    const subscriptions = requests.map((request) => request.subscription);
    const terms = new Map<string, Terms>();
    for (const [environmentId, own] of groupBy(subscriptions, (each) => each.environmentId)) {
      const { database } = this.#platform;
      const entitlements = await this.#catalog.entitlementsOf(database, environmentId, own);
      // Read second, so that it holds every feature that the entitlements name.
      terms.set(environmentId, {
        entitlements,
        snapshot: await this.#catalog.snapshot(environmentId),
      });
    }
    return terms;
  }
}

/** A caller may give only the dates, and commitments also need the period's place in the cycle. */
function periodOf({ subscription, period }: ChargeRequest): Period {
  if ('whole' in period) return period as Period;
  return { ...currentPeriod(subscription, period.start), start: period.start, end: period.end };
}

function planPeriod(
  { subscription, period, checkpoints = [], only }: ChargeRequest & { readonly period: Period },
  { snapshot, entitlements }: Terms,
  now: Instant,
  ask: AskUsage,
  keepsPrices: boolean,
): PlannedPeriod<Period> {
  const entitled = entitlements.get(subscription.id) ?? [];
  const segments = usageSegments(subscription, period).map((segment, index, all) => {
    const rule = snapshot.meters.get(segment.meterId)?.rule;
    if (rule === undefined) throw new Error(`Meter ${segment.meterId} of a price does not exist`);
    const included = includedUsage(snapshot, entitled, segment.meterId, period);
    const isFirstOfLine = all[index - 1]?.line !== segment.line;
    const poolsAt = keepsPrices ? now : undefined;
    const context = {
      subscription,
      period,
      checkpoints,
      only,
      rule,
      included,
      isFirstOfLine,
      poolsAt,
    };
    return planSegment(segment, context, ask);
  });
  return { subscription, period, segments, now };
}
