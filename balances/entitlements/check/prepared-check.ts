import { z } from 'zod';
import type { Instant } from '../../../core/clock.js';
import type { Decimal } from '../../../core/decimal.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import { decimalText, timestampText } from '../../../platform/http/fields.js';

const ALLOWED_BY_REASON = {
  entitled: true,
  unlimited: true,
  within_limit: true,
  soft_limit_exceeded: true,
  has_balance: true,
  postpaid: true,
  limit_exceeded: false,
  not_entitled: false,
  insufficient_balance: false,
  wallet_frozen: false,
  no_wallet: false,
  unknown_customer: false,
  unknown_feature: false,
} as const;
export type Reason = keyof typeof ALLOWED_BY_REASON;

export const checkResponse = z.object({
  allowed: z.boolean(),
  reason: z.enum(Object.keys(ALLOWED_BY_REASON) as Reason[]),
  current_usage: decimalText.nullable(),
  limit: decimalText.nullable(),
  reserved: decimalText.optional().describe('What reservations hold'),
  remaining: decimalText.nullable().describe('`limit` less usage and reservations, from zero up'),
  resets_at: timestampText.optional(),
  value: z.string().optional().describe("A static feature's value"),
  currency: z.string().optional().describe("The wallet's"),
  complete: z.boolean().optional().describe('False while a new meter is counting earlier events'),
  as_of: timestampText,
});
export type CheckFacts = Partial<
  Omit<z.output<typeof checkResponse>, 'allowed' | 'reason' | 'as_of'>
>;

/** All that a check needs of one feature or wallet, with its answers written out beforehand. */
export interface PreparedCheck {
  /** The largest quantity that fits, which may be negative. Absent: any does. */
  readonly room?: string;
  /** `room` rounded down, so that a whole quantity is compared without a Decimal. */
  readonly wholeRoom?: number;
  readonly fits: Reason;
  readonly exceeds: Reason;
  /** What follows the reason in either answer. */
  readonly tail: string;
}

const HEADS = Object.fromEntries(
  Object.entries(ALLOWED_BY_REASON).map(([reason, allowed]) => [
    reason,
    `${JSON.stringify({ allowed, reason }).slice(0, -1)},`,
  ]),
) as Readonly<Record<Reason, string>>;

/** A check that says the same for any quantity. */
export function fixedCheck(reason: Reason, facts: CheckFacts, asOf: Instant): PreparedCheck {
  const blank = { current_usage: null, limit: null, remaining: null };
  const tail = JSON.stringify({ ...blank, ...facts, as_of: formatTimestamp(asOf) }).slice(1);
  return { fits: reason, exceeds: reason, tail };
}

export function limitedCheck(
  room: Decimal,
  [fits, exceeds]: readonly [Reason, Reason],
  facts: CheckFacts,
  asOf: Instant,
): PreparedCheck {
  const { tail } = fixedCheck(fits, facts, asOf);
  return { fits, exceeds, tail, room: room.toString(), wholeRoom: room.floor().toNumber() };
}

export function decide(check: PreparedCheck, quantity: number | Decimal): Reason {
  if (check.room === undefined) return check.fits;
  const fits =
    typeof quantity === 'number'
      ? quantity <= (check.wholeRoom as number)
      : quantity.lte(check.room);
  return fits ? check.fits : check.exceeds;
}

export function isAllowed(reason: Reason): boolean {
  return ALLOWED_BY_REASON[reason];
}

export function answerBody(check: PreparedCheck, reason: Reason): string {
  return HEADS[reason] + check.tail;
}
