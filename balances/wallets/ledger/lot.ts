import { FOREVER } from '../../../core/calendar/ranges.js';
import { DAY_MS, type Instant } from '../../../core/clock.js';
import { Decimal, ZERO } from '../../../core/decimal.js';

/** A `grant` belongs to a subscription's period, and pays for no period that ended before it. */
export type LotOrigin = 'purchase' | 'grant' | 'other';

/** The credits that one ledger entry brought in. It has that entry's id. */
export interface Lot {
  readonly id: string;
  readonly walletId: string;
  readonly origin: LotOrigin;
  readonly credits: Decimal;
  readonly priority?: number;
  readonly validFrom: Instant;
  /** The first instant at which it is no longer valid. */
  readonly expiresAt?: Instant;
  readonly remaining: Decimal;
  /** What its expiry took. Usage from before the expiry that arrives late takes it back. */
  readonly writtenOff: Decimal;
  /** When the next reminder of its expiry is due. */
  readonly remindAt?: Instant;
}

/** Credits by lot id, in the order in which they were taken. */
export type LotDebits = ReadonlyMap<string, Decimal>;

export const NO_DEBITS: LotDebits = new Map();

export type LotOrder = (one: Lot, other: Lot) => number;

/** How many days before an expiry each reminder is due, the earliest first. */
export const REMINDER_DAYS = [30, 7] as const;

export function firstReminderAt(expiresAt: Instant | undefined): Instant | undefined {
  return expiresAt === undefined ? undefined : expiresAt - REMINDER_DAYS[0] * DAY_MS;
}

export function isExpired(lot: Lot, at: Instant): boolean {
  return (lot.expiresAt ?? FOREVER) <= at;
}

function ascending<Value extends number | string>(one: Value, other: Value): number {
  return one < other ? -1 : Number(one > other);
}

export function byExpiry(one: Lot, other: Lot): number {
  return ascending(one.expiresAt ?? FOREVER, other.expiresAt ?? FOREVER);
}

/** Lots that tie here can stand in for each other: which is spent first changes no balance. */
export function byTerms(one: Lot, other: Lot): number {
  return ascending(one.priority ?? FOREVER, other.priority ?? FOREVER) || byExpiry(one, other);
}

/** Lowest priority number, then earliest expiry, then largest, then oldest. */
export function bySpendingOrder(one: Lot, other: Lot): number {
  return (
    byTerms(one, other) ||
    other.credits.comparedTo(one.credits) ||
    one.validFrom - other.validFrom ||
    ascending(one.id, other.id)
  );
}

/** Takes up to `credits` from what is on offer, in the offer's order. */
export function takeFrom(offer: Iterable<readonly [string, Decimal]>, credits: Decimal): LotDebits {
  const debits = new Map<string, Decimal>();
  let wanted = credits;
  for (const [lotId, offered] of offer) {
    if (wanted.lte(0)) break;
    if (offered.lte(0)) continue;
    const taken = Decimal.min(offered, wanted);
    debits.set(lotId, taken.plus(debits.get(lotId) ?? ZERO));
    wanted = wanted.minus(taken);
  }
  return debits;
}

export function addDebits(parts: readonly LotDebits[]): LotDebits {
  const total = new Map<string, Decimal>();
  for (const [lotId, credits] of parts.flatMap((part) => [...part])) {
    total.set(lotId, credits.plus(total.get(lotId) ?? ZERO));
  }
  return new Map([...total].filter(([, credits]) => !credits.isZero()));
}

export function negateDebits(debits: LotDebits): LotDebits {
  return new Map([...debits].map(([lotId, credits]) => [lotId, credits.negated()]));
}
