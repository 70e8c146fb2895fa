import type { Decimal } from '../../../core/decimal.js';
import { ApiError } from '../../../core/errors.js';
import type { Reason } from '../check/prepared-check.js';

/** A 402 whose details use the words and the figures of a check. */
export function refused(
  reason: Reason,
  message: string,
  figures: Readonly<Record<string, Decimal | string>> = {},
): ApiError {
  return new ApiError('payment_required', message, { details: { reason, ...figures } });
}
