import type { Catalog } from '../../catalog/catalog.js';
import type { Entitlement } from '../../catalog/entitlements/entitlement.js';
import type { CatalogSnapshot } from '../../catalog/snapshot.js';
import type { Instant } from '../../core/clock.js';
import { groupBy } from '../../core/group-by.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { Platform } from '../../platform/platform.js';
import { type RatableMeter, type UsageNeeds, usageNeeds } from '../../rater/usage/needs.js';
import { rateUsage } from '../../rater/usage/rate-usage.js';
import type { MeasuredUsage } from '../../rater/usage/window-usage.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { Freshness, UsageReader } from '../../usage/usage-reader.js';
import type { ChargeRequest, Charges, ChargesAnswer } from './charges.js';

/** What an environment's subscriptions are rated against. */
interface Terms {
  readonly snapshot: CatalogSnapshot;
  readonly entitlements: ReadonlyMap<string, readonly Entitlement[]>;
}

export interface UsageRead {
  /** One for each of the needs, in order. */
  readonly measured: readonly MeasuredUsage[];
  readonly asOf: Instant;
}

/** Does the rater's I/O for it. */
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
    const needs = await this.needs(requests, { mayReprice: false });
    const { measured, asOf } = await this.read(needs, freshness);
    const charges = await mapYielding(measured, rateUsage);
    return { charges, asOf, complete: charges.every(({ complete }) => complete) };
  }

  async needs(
    requests: readonly ChargeRequest[],
    { mayReprice }: { readonly mayReprice: boolean },
  ): Promise<UsageNeeds[]> {
    const terms = await this.#loadTerms(requests);
    const now = this.#platform.clock.now();
    return mapYielding(requests, (request) => {
      const { subscription } = request;
      const meters = metersOf(subscription, terms.get(subscription.environmentId) as Terms);
      return usageNeeds(request, { meters, now, mayReprice });
    });
  }

  /** In one batch, for any number. */
  async read(all: readonly UsageNeeds[], freshness?: Freshness): Promise<UsageRead> {
    const reads = all.flatMap((needs) => needs.reads);
    const { results, asOf } = await this.#usage.read(reads, freshness);
    let end = 0;
    const measured = all.map((needs) => {
      const start = end;
      end += needs.reads.length;
      return { needs, results: results.slice(start, end) };
    });
    return { measured, asOf };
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

function metersOf({ id, lines }: Subscription, terms: Terms): Map<string, RatableMeter> {
  const { features, meters } = terms.snapshot;
  const entitled = terms.entitlements.get(id) ?? [];
  const byMeter = groupBy(entitled, ({ featureId }) => features.get(featureId)?.meterId);
  const own = new Map<string, RatableMeter>();
  for (const { meterId } of lines) {
    const meter = meterId === undefined ? undefined : meters.get(meterId);
    if (meter) own.set(meter.id, { rule: meter.rule, entitlements: byMeter.get(meter.id) ?? [] });
  }
  return own;
}
