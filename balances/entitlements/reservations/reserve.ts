import type { Customer } from '../../../catalog/customers/customer.js';
import type { Feature } from '../../../catalog/features/feature.js';
import { featureNamed } from '../../../catalog/snapshot.js';
import { SECOND_MS } from '../../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { invalidField, notFound } from '../../../core/errors.js';
import { newId } from '../../../core/ids.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import { waitOutside } from '../../../platform/postgres/wait-outside.js';
import type { Write } from '../../../platform/records/record.js';
import { entitlementsAt } from '../../../rater/allowances/allowance.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import { type CustomerAccess, loadAccess, measureAccess } from '../read-entitlements.js';
import { assertRecordable } from './commit-events.js';
import { endHolds, publishChange, recordCommits } from './finish-commits.js';
import { refused } from './refusal.js';
import { heldQuantity, type Reservation } from './reservation.js';
import { lockReservations, openReservations, saveReservation } from './reservation-rows.js';
import { holdInWallets } from './wallet-holds.js';

const MOST_WAITS_FOR_COMMITS = 10;

export interface ReservationRequest {
  readonly external_customer_id: string;
  readonly feature: string;
  readonly quantity: Decimal;
  readonly ttl_seconds: number;
}

/** Decides under the customer's lock, on the events that are stored. */
export async function reserve(
  dependencies: EntitlementsDependencies,
  write: Write,
  request: ReservationRequest,
): Promise<Reservation> {
  const { catalog, platform } = dependencies;
  const { transaction, environmentId } = write;
  const { quantity } = request;
  const snapshot = await catalog.snapshot(environmentId);
  const feature = featureNamed(snapshot, request.feature);
  if (feature === undefined) throw notFound('feature', request.feature);
  const meter = snapshot.meters.get(feature.meterId ?? '');
  if (meter === undefined) throw invalidField('feature', 'must be a metered feature');
  assertRecordable(meter.rule, quantity);
  const customer = await catalog.shareLockCustomer(transaction, environmentId, {
    externalId: request.external_customer_id,
  });

  await lockReservations(transaction, customer.id);
  const others = (await settledHolds(dependencies, write, customer)).filter(
    ({ meterId }) => meterId === meter.id,
  );
  const reserved = sumDecimals(others.map((other) => other.quantity));
  const [access] = (await loadAccess(dependencies, environmentId, [customer])) as [CustomerAccess];
  const isEntitled = await assertWithinLimit(
    dependencies,
    transaction,
    access,
    feature,
    reserved,
    quantity,
  );

  const now = platform.clock.now();
  const unpaid: Reservation = {
    id: newId('res'),
    environmentId,
    customerId: customer.id,
    externalCustomerId: customer.externalId,
    featureId: feature.id,
    meterId: meter.id,
    state: 'held',
    quantity,
    amounts: {},
    createdAt: now,
    expiresAt: now + request.ttl_seconds * SECOND_MS,
  };
  const amounts = await holdInWallets(
    dependencies,
    transaction,
    access,
    meter.rule,
    unpaid,
    others,
  );
  const isPrepaid = Object.keys(amounts).length > 0;
  if (!isEntitled && (!isPrepaid || (await isSwitchedOff(dependencies, access, feature)))) {
    throw refused('not_entitled', 'The customer is not entitled to the feature');
  }
  const reservation = { ...unpaid, amounts };
  await saveReservation(transaction, reservation);
  await publishChange(dependencies, transaction, reservation);
  return reservation;
}

/**
 * The customer's holds, after finishing any commit, which would count both as held and as used.
 * One that keeps being overtaken by new commits counts those twice, and so never grants too much.
 */
async function settledHolds(
  dependencies: EntitlementsDependencies,
  { transaction }: Write,
  customer: Customer,
): Promise<Reservation[]> {
  const now = dependencies.platform.clock.now();
  const open = (await openReservations(transaction, [customer], now)).get(customer.id) ?? [];
  const recorded = new Set<string>();
  for (let round = 1; round <= MOST_WAITS_FOR_COMMITS; round++) {
    const commits = open.filter(({ id, state }) => state === 'committing' && !recorded.has(id));
    if (commits.length === 0) break;
    const waitedFor = waitOutside(transaction, `commits, round ${round}`, async () => {
      await recordCommits(dependencies, commits);
      return commits;
    });
    for (const { id } of waitedFor) recorded.add(id);
  }
  const finished = open.filter(({ id }) => recorded.has(id));
  if (finished.length > 0) await endHolds(dependencies, transaction, finished);
  return open
    .filter(({ id }) => !recorded.has(id))
    .map((each) => ({ ...each, quantity: heldQuantity(each) }));
}

/** Answers whether the customer is entitled to the feature at all. */
async function assertWithinLimit(
  dependencies: EntitlementsDependencies,
  transaction: Transaction,
  access: CustomerAccess,
  feature: Feature,
  reserved: Decimal,
  quantity: Decimal,
): Promise<boolean> {
  const given = access.features.find((each) => each.feature.id === feature.id);
  if (given?.metering === undefined) return false;
  const { limit, isSoftLimit } = given.metering;
  if (limit === undefined || isSoftLimit) return true;
  const asked = [{ ...access, features: [given] }];
  let [entitled] = await measureAccess(dependencies, asked, { isCheck: true });
  if (!entitled?.complete)
    [entitled] = await measureAccess(dependencies, asked, {
      maxAgeSeconds: 0,
      within: transaction,
    });
  const usage = entitled?.features[0]?.metering?.usage;
  if (usage === undefined) throw new Error('A metered feature was not measured');
  const room = limit.minus(usage).minus(reserved);
  if (quantity.lte(room)) return true;
  const remaining = Decimal.max(room, ZERO);
  throw refused('limit_exceeded', `Only ${remaining} of the limit of ${limit} is left`, {
    current_usage: usage,
    limit,
    reserved,
    remaining,
  });
}

async function isSwitchedOff(
  { catalog, platform }: EntitlementsDependencies,
  { customer, subscriptions }: CustomerAccess,
  feature: Feature,
): Promise<boolean> {
  const all = await catalog.entitlementsOf(
    platform.database,
    customer.environmentId,
    subscriptions,
  );
  return [...all.values()]
    .flatMap((entitlements) => entitlementsAt(entitlements, platform.clock.now()))
    .some(({ featureId }) => featureId === feature.id);
}
