import type { Instant } from '../../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { formatOptionalTimestamp } from '../../../platform/http/fields.js';
import { type Answer, earliest } from '../answers/answer.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import type { CustomerEntitlements, FeatureUsage } from '../entitlements.js';
import { isUnmetered, readEntitlements, validityOf } from '../read-entitlements.js';
import { heldQuantity, lapsesAt, type Reservation } from '../reservations/reservation.js';
import { openReservations } from '../reservations/reservation-rows.js';
import { type CheckFacts, fixedCheck, limitedCheck, type PreparedCheck } from './prepared-check.js';

export interface FeatureChecks extends Answer {
  /** By feature id. Absent for an unknown customer. */
  readonly checks: Readonly<Record<string, PreparedCheck>> | undefined;
}

export async function computeFeatureChecks(
  dependencies: EntitlementsDependencies,
  environmentId: string,
  externalIds: readonly string[],
  maxAgeSeconds: number | undefined,
): Promise<FeatureChecks[]> {
  const { database, clock } = dependencies.platform;
  const unknown: FeatureChecks = {
    asOf: clock.now(),
    validUntil: undefined,
    isUnmetered: true,
    checks: undefined,
  };
  const known = await dependencies.catalog.customersByExternalId(
    database,
    environmentId,
    externalIds,
  );
  const customers = [...known.values()];
  // Holds come first: one ends only once its usage can be read, so nothing falls between the two.
  const holds = await openReservations(database, customers, clock.now());
  const customerEntitlements = await readEntitlements(dependencies, environmentId, customers, {
    maxAgeSeconds,
    hasAwaitedEvents: true,
    isCheck: true,
  });
  const answers = new Map(
    customerEntitlements.map((entitled) => [
      entitled.customer.externalId,
      toChecks(entitled, holds.get(entitled.customer.id) ?? []),
    ]),
  );
  return externalIds.map((externalId) => answers.get(externalId) ?? unknown);
}

function toChecks(entitled: CustomerEntitlements, holds: readonly Reservation[]): FeatureChecks {
  const { features, asOf, complete } = entitled;
  const checks = features.map((each): [string, PreparedCheck] => {
    const own = holds.filter(({ meterId }) => meterId === each.feature.meterId);
    return [each.feature.id, toCheck(each, sumDecimals(own.map(heldQuantity)), complete, asOf)];
  });
  const validUntil = earliest([validityOf(entitled), ...holds.map(lapsesAt)]);
  return {
    asOf,
    validUntil,
    isUnmetered: isUnmetered(entitled),
    checks: Object.fromEntries(checks),
  };
}

function toCheck(
  { metering, sources }: FeatureUsage,
  reserved: Decimal,
  complete: boolean,
  asOf: Instant,
): PreparedCheck {
  if (metering === undefined) {
    return fixedCheck('entitled', { value: sources[0].entitlement.staticValue }, asOf);
  }
  const { usage, limit, isSoftLimit, nextResetAt } = metering;
  const room = limit?.minus(usage).minus(reserved);
  const facts: CheckFacts = {
    current_usage: usage.toString(),
    limit: limit?.toString() ?? null,
    remaining: room === undefined ? null : Decimal.max(room, ZERO).toString(),
    reserved: reserved.toString(),
    resets_at: formatOptionalTimestamp(nextResetAt),
    complete: complete ? undefined : false,
  };
  if (room === undefined) return fixedCheck('unlimited', facts, asOf);
  const exceeds = isSoftLimit ? 'soft_limit_exceeded' : 'limit_exceeded';
  return limitedCheck(room, ['within_limit', exceeds], facts, asOf);
}
