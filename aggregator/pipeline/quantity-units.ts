import { Decimal } from '../../core/decimal.js';
import { QUANTITY_PLACES, toQuantity } from '../../core/quantity.js';

/** A quantity as a whole number of 10^-12, which is how ClickHouse holds it. */
export type QuantityUnits = bigint;

export const UNITS_IN_ONE: QuantityUnits = 10n ** BigInt(QUANTITY_PLACES);

/** Any whole number of this many digits is exact in a float. */
const EXACT_DIGITS = 15;
const UNITS_BY_PLACES = Array.from(
  { length: QUANTITY_PLACES + 1 },
  (_, places) => 10n ** BigInt(QUANTITY_PLACES - places),
);

/** Reads the usual short `123` or `1.25` without a Decimal. Undefined for every other form. */
export function readPlainUnits(
  bytes: Buffer,
  start: number,
  end: number,
): QuantityUnits | undefined {
  if (end === start || end - start > EXACT_DIGITS) return undefined;
  let digits = 0;
  let point = -1;
  for (let at = start; at < end; at++) {
    const digit = (bytes[at] as number) - 0x30;
    if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
    else if (bytes[at] === 0x2e && point < 0 && at > start) point = at;
    else return undefined;
  }
  const units = UNITS_BY_PLACES[point < 0 ? 0 : end - point - 1];
  return units === undefined ? undefined : BigInt(digits) * units;
}

export function decimalToUnits(value: Decimal): QuantityUnits | undefined {
  const quantity = toQuantity(value);
  return quantity && BigInt(quantity.toFixed(QUANTITY_PLACES).replace('.', ''));
}

export function unitsToDecimal(units: QuantityUnits): Decimal {
  return new Decimal(`${units}e-${QUANTITY_PLACES}`);
}
