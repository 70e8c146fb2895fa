import type { Instant } from '../../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { formatOptionalTimestamp } from '../../../platform/http/fields.js';
import { type Answer, earliest } from '../answers/answer.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import type { EntitlementStanding, FeatureStanding } from '../entitlements.js';
import { isUnmetered, readStandings, validityOf } from '../read-entitlements.js';
import { heldQuantity, lapsesAt, type Reservation } from '../reservations/reservation.js';
import { openReservations } from '../reservations/reservation-rows.js';
import { type CheckFacts, fixedGate, type Gate, limitedGate } from './prepared-check.js';

export interface FeatureGates extends Answer {
  /** By feature id. Absent for an unknown customer. */
  readonly gates: Readonly<Record<string, Gate>> | undefined;
}

export async function computeFeatureGates(
  dependencies: EntitlementsDependencies,
  environmentId: string,
  externalIds: readonly string[],
  maxAgeSeconds: number | undefined,
): Promise<FeatureGates[]> {
  const { database, clock } = dependencies.platform;
  const unknown: FeatureGates = {
    asOf: clock.now(),
    validUntil: undefined,
    isUnmetered: true,
    gates: undefined,
  };
  const known = await dependencies.catalog.customersByExternalId(
    database,
    environmentId,
    externalIds,
  );
  const customers = [...known.values()];
  // Holds come first: one ends only once its usage can be read, so nothing falls between the two.
  const holds = await openReservations(database, customers, clock.now());
  const standings = await readStandings(dependencies, environmentId, customers, {
    maxAgeSeconds,
    hasAwaitedEvents: true,
    isCheck: true,
  });
  const answers = new Map(
    standings.map((standing) => [
      standing.customer.externalId,
      toGates(standing, holds.get(standing.customer.id) ?? []),
    ]),
  );
  return externalIds.map((externalId) => answers.get(externalId) ?? unknown);
}

function toGates(standing: EntitlementStanding, holds: readonly Reservation[]): FeatureGates {
  const { features, asOf, complete } = standing;
  const gates = features.map((each): [string, Gate] => {
    const own = holds.filter(({ meterId }) => meterId === each.feature.meterId);
    return [each.feature.id, toGate(each, sumDecimals(own.map(heldQuantity)), complete, asOf)];
  });
  const validUntil = earliest([validityOf(standing), ...holds.map(lapsesAt)]);
  return { asOf, validUntil, isUnmetered: isUnmetered(standing), gates: Object.fromEntries(gates) };
}

function toGate(
  { metering, sources }: FeatureStanding,
  reserved: Decimal,
  complete: boolean,
  asOf: Instant,
): Gate {
  if (metering === undefined) {
    return fixedGate('entitled', { value: sources[0].entitlement.staticValue }, asOf);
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
  if (room === undefined) return fixedGate('unlimited', facts, asOf);
  const exceeds = isSoftLimit ? 'soft_limit_exceeded' : 'limit_exceeded';
  return limitedGate(room, ['within_limit', exceeds], facts, asOf);
}
