import type { Instant } from '../../../core/clock.js';
import type { Decimal } from '../../../core/decimal.js';

/** So many events, alike but for their ids. */
export interface CommitEvents {
  readonly eventName: string;
  /** A JSON object. */
  readonly properties: string;
  readonly count: number;
}

export interface Reservation {
  readonly id: string;
  readonly environmentId: string;
  readonly customerId: string;
  readonly externalCustomerId: string;
  readonly featureId: string;
  /** It counts against every feature of this meter. */
  readonly meterId: string;
  /** `committing` holds the committed quantity until its events can be read. */
  readonly state: 'held' | 'committing' | 'committed' | 'released';
  readonly quantity: Decimal;
  readonly committedQuantity?: Decimal;
  /** What it holds of the customer's wallets: a decimal for each currency. */
  readonly amounts: Readonly<Record<string, string>>;
  readonly events?: CommitEvents;
  readonly createdAt: Instant;
  readonly expiresAt: Instant;
  /** When it was committed or released. */
  readonly closedAt?: Instant;
}

export const RESERVATION_STATUSES = ['held', 'committed', 'released', 'expired'] as const;
export type ReservationStatus = (typeof RESERVATION_STATUSES)[number];

export function statusOf({ state, expiresAt }: Reservation, now: Instant): ReservationStatus {
  if (state === 'held') return now < expiresAt ? 'held' : 'expired';
  return state === 'committing' ? 'committed' : state;
}

export function heldQuantity({ committedQuantity, quantity }: Reservation): Decimal {
  return committedQuantity ?? quantity;
}

/** When an open reservation stops holding by itself. One that is committed never does. */
export function lapsesAt({ state, expiresAt }: Reservation): Instant | undefined {
  return state === 'held' ? expiresAt : undefined;
}

export function walletHoldId(reservationId: string, currency: string): string {
  return `${reservationId}:${currency}`;
}

export function walletHoldIds({ id, amounts }: Reservation): string[] {
  return Object.keys(amounts).map((currency) => walletHoldId(id, currency));
}
