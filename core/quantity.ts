import { Decimal } from './decimal.js';

export const QUANTITY_PLACES = 12;
export const QUANTITY_LIMIT: Decimal = new Decimal('1e20');

/** The quantity that is stored for a value, or undefined when the value is too large to keep. */
export function toQuantity(value: Decimal): Decimal | undefined {
  if (!value.abs().lte(QUANTITY_LIMIT)) return undefined;
  return value.toDecimalPlaces(QUANTITY_PLACES, Decimal.ROUND_HALF_EVEN);
}
