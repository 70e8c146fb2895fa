import type { Customer } from '../../catalog/customers/customer.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { Decimal, ZERO } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import { mapYielding } from '../../core/map-yielding.js';
import { POOL_ALL, type UsageRequest } from '../../core/usage.js';
import { isInForce, type Subscription } from '../../subscriptions/model/subscription.js';
import type { Freshness } from '../../usage/usage-reader.js';
import type { EntitlementsDependencies } from './dependencies.js';
import type { CustomerEntitlements, FeatureAccess, FeatureUsage } from './entitlements.js';
import { mergeEntitlements, nextDatedChange } from './merge-entitlements.js';

/** What a customer is entitled to, before any usage is read. */
export interface CustomerAccess {
  readonly customer: Customer;
  /** Those in force. */
  readonly subscriptions: readonly Subscription[];
  readonly features: readonly FeatureAccess[];
  readonly nextChangeAt: Instant | undefined;
}

/** One for each customer, in order. `subscriptionIds` leaves all other subscriptions out. */
export async function loadAccess(
  { platform: { database, clock }, catalog, subscriptions }: EntitlementsDependencies,
  environmentId: string,
  customers: readonly Customer[],
  subscriptionIds: readonly string[] = [],
): Promise<CustomerAccess[]> {
  const customerIds = customers.map(({ id }) => id);
  const byCustomer = await subscriptions.byCustomer(
    database,
    environmentId,
    customerIds,
    clock.now(),
  );
  const entitlements = await catalog.entitlementsOf(
    database,
    environmentId,
    [...byCustomer.values()].flat(),
  );
  // Read last, so that it holds every feature that those entitlements name.
  const snapshot = await catalog.snapshot(environmentId);
  const now = clock.now();
  return mapYielding(customers, (customer) => {
    const own = (byCustomer.get(customer.id) ?? []).filter(
      ({ id }) => subscriptionIds.length === 0 || subscriptionIds.includes(id),
    );
    const inForce = own.filter((subscription) => isInForce(subscription, now));
    const features = mergeEntitlements(snapshot, inForce, entitlements, now);
    const resets = features.map(({ metering }) => metering?.nextResetAt ?? FOREVER);
    const next = Math.min(nextDatedChange(own, entitlements, now), ...resets);
    return {
      customer,
      subscriptions: inForce,
      features,
      nextChangeAt: next < FOREVER ? next : undefined,
    };
  });
}

/** Sets each limit against its usage, in one read for all the customers. */
export async function measureAccess(
  { usage, platform }: EntitlementsDependencies,
  accesses: readonly CustomerAccess[],
  freshness?: Freshness,
): Promise<CustomerEntitlements[]> {
  const requests = accesses.flatMap(({ customer, features }) =>
    features.flatMap(({ metering, sources }): UsageRequest | [] =>
      metering === undefined
        ? []
        : {
            rule: metering.rule,
            externalCustomerIds: [customer.externalId],
            range: metering.period,
            timeZone: sources[0].subscription.timeZone,
            pooling: POOL_ALL,
          },
    ),
  );
  const now = platform.clock.now();
  const results = requests.length === 0 ? [] : (await usage.read(requests, freshness)).results;
  let next = 0;
  return mapYielding(accesses, (access) => {
    let complete = true;
    let asOf: Instant | undefined;
    const features = access.features.map((feature): FeatureUsage => {
      if (feature.metering === undefined)
        return extend(feature, { metering: undefined, allowed: true });
      const result = results[next++];
      if (result === undefined) throw new Error('The usage reader left out a result');
      complete &&= result.complete;
      asOf = result.asOf;
      const { limit, isSoftLimit } = feature.metering;
      const remaining = limit && Decimal.max(limit.minus(result.quantity), ZERO);
      const exhausted = remaining?.isZero() ?? false;
      return extend(feature, {
        metering: extend(feature.metering, { usage: result.quantity, remaining, exhausted }),
        allowed: isSoftLimit || !exhausted,
      });
    });
    return extend(access, { features, asOf: asOf ?? now, complete });
  });
}

export async function readEntitlements(
  dependencies: EntitlementsDependencies,
  environmentId: string,
  customers: readonly Customer[],
  freshness?: Freshness,
): Promise<CustomerEntitlements[]> {
  const accesses = await loadAccess(dependencies, environmentId, customers);
  return measureAccess(dependencies, accesses, freshness);
}

export function isUnmetered({ features }: CustomerEntitlements): boolean {
  return features.every(({ metering }) => metering === undefined);
}

/** Until when entitlements may be served again. Those that a meter is still filling are not kept. */
export function validityOf({
  complete,
  asOf,
  nextChangeAt,
}: CustomerEntitlements): Instant | undefined {
  return complete ? nextChangeAt : asOf;
}
