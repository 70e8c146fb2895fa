import { setTimeout as sleep } from 'node:timers/promises';
import { DAY_MS, SECOND_MS } from '../../../core/clock.js';
import type { Decimal } from '../../../core/decimal.js';
import { ApiError } from '../../../core/errors.js';
import type { Write } from '../../../platform/records/record.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import { eventsFor } from './commit-events.js';
import { finishCommits, publishChange } from './finish-commits.js';
import { type Reservation, statusOf, walletHoldId, walletHoldIds } from './reservation.js';
import { lockReservations, requireReservation, saveReservation } from './reservation-rows.js';
import { AMOUNT_PLACES } from './wallet-holds.js';

/** How long a commit's answer waits for its usage to be readable. A job sees to the rest. */
const FINISH_WAIT_MS = 5 * SECOND_MS;
/** Longer than any outage that could keep committed usage from being read. */
const COMMITTED_HOLD_MS = 365 * DAY_MS;

export interface Commit {
  /** Absent: all that was reserved. */
  readonly quantity?: Decimal;
  readonly properties?: Readonly<Record<string, unknown>>;
}

/** The usage is recorded only once the commit is stored, so a rollback never leaves any behind. */
export async function commitReservation(
  dependencies: EntitlementsDependencies,
  write: Write,
  id: string,
  request: Commit,
): Promise<Reservation> {
  const { transaction, environmentId } = write;
  const reservation = await lockReservation(write, id);
  const quantity = request.quantity ?? reservation.quantity;
  if (reservation.committedQuantity?.eq(quantity)) return reservation;
  const now = dependencies.platform.clock.now();
  if (statusOf(reservation, now) !== 'held') throw conflict(reservation, now);

  const meter = (await dependencies.catalog.snapshot(environmentId)).meters.get(
    reservation.meterId,
  );
  if (meter === undefined) throw new Error(`The meter of the reservation ${id} is missing`);
  const closed = { ...reservation, committedQuantity: quantity, closedAt: now };
  if (quantity.isZero()) return endHold(dependencies, write, { ...closed, state: 'committed' });
  const events = eventsFor(meter.rule, quantity, request.properties ?? {});
  const amounts = await keepWalletHolds(dependencies, write, reservation, quantity);
  const committing: Reservation = { ...closed, state: 'committing', events, amounts };
  await saveReservation(transaction, committing);
  await publishChange(dependencies, transaction, committing);
  transaction.afterCommit(() => finishSoon(dependencies, committing));
  return committing;
}

export async function releaseReservation(
  dependencies: EntitlementsDependencies,
  write: Write,
  id: string,
): Promise<Reservation> {
  const reservation = await lockReservation(write, id);
  const now = dependencies.platform.clock.now();
  const status = statusOf(reservation, now);
  if (status === 'committed') throw conflict(reservation, now);
  if (status !== 'held') return reservation;
  return endHold(dependencies, write, { ...reservation, state: 'released', closedAt: now });
}

async function lockReservation(
  { transaction, environmentId }: Write,
  id: string,
): Promise<Reservation> {
  const { customerId } = await requireReservation(transaction, environmentId, id);
  await lockReservations(transaction, customerId);
  return requireReservation(transaction, environmentId, id);
}

async function endHold(
  dependencies: EntitlementsDependencies,
  { transaction }: Write,
  reservation: Reservation,
): Promise<Reservation> {
  const holdIds = walletHoldIds(reservation);
  if (holdIds.length > 0) await dependencies.wallets.releaseHolds(transaction, holdIds);
  await saveReservation(transaction, reservation);
  await publishChange(dependencies, transaction, reservation);
  return reservation;
}

/** Scales what is held to the committed quantity. To rate it would make a commit need ClickHouse. */
async function keepWalletHolds(
  { catalog, wallets, platform }: EntitlementsDependencies,
  { transaction, environmentId }: Write,
  reservation: Reservation,
  quantity: Decimal,
): Promise<Reservation['amounts']> {
  const held = Object.entries(reservation.amounts);
  if (held.length === 0) return {};
  const [customer] = (
    await catalog.customersById(transaction, environmentId, [reservation.customerId])
  ).values();
  if (customer === undefined) throw new Error(`The customer ${reservation.customerId} is missing`);
  const expiresAt = platform.clock.now() + COMMITTED_HOLD_MS;
  const amounts: Record<string, string> = {};
  for (const [currency, reserved] of held) {
    const amount = quantity
      .times(reserved)
      .div(reservation.quantity)
      .toDecimalPlaces(AMOUNT_PLACES);
    const id = walletHoldId(reservation.id, currency);
    await wallets.adjustHold(transaction, { id, customer, currency, amount, expiresAt });
    amounts[currency] = amount.toString();
  }
  return amounts;
}

async function finishSoon(
  dependencies: EntitlementsDependencies,
  commit: Reservation,
): Promise<void> {
  const finished = finishCommits(dependencies, [commit]).catch((error: unknown) => {
    const message = 'A committed reservation holds on until its usage can be recorded';
    dependencies.platform.logger.warn({ err: error, reservation: commit.id }, message);
  });
  const waiting = new AbortController();
  await Promise.race([finished, sleep(FINISH_WAIT_MS, undefined, waiting)]);
  waiting.abort();
}

function conflict(reservation: Reservation, now: number): ApiError {
  const status = statusOf(reservation, now);
  const messages = {
    committed: `is already committed, with the quantity ${reservation.committedQuantity}`,
    released: 'has been released: send any usage as an event',
    expired: 'has expired: send any usage as an event',
    held: 'is still held',
  };
  return new ApiError('version_conflict', `The reservation ${messages[status]}`, {
    details: { status },
  });
}
