import { Decimal as DecimalJs } from 'decimal.js';

/**
 * The one decimal type. 100 significant digits hold any stored sum times any unit price exactly,
 * so only division ever rounds. `toString` and JSON never use an exponent.
 */
export const Decimal: DecimalJs.Constructor = DecimalJs.clone({
  precision: 100,
  rounding: DecimalJs.ROUND_HALF_UP,
  toExpNeg: -9e15,
  toExpPos: 9e15,
});
export type Decimal = DecimalJs;

export const ZERO: Decimal = new Decimal(0);
export const ONE: Decimal = new Decimal(1);
export const UNLIMITED: Decimal = new Decimal(Number.POSITIVE_INFINITY);

const DECIMAL_TEXT = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/;

/** Reads decimal notation only: decimal.js alone would also take `NaN`, `Infinity` and `0x10`. */
export function parseDecimal(text: string): Decimal | undefined {
  if (!DECIMAL_TEXT.test(text)) return undefined;
  const value = new Decimal(text);
  return value.isFinite() ? value : undefined;
}

export function sumDecimals(values: Iterable<Decimal>): Decimal {
  let total = ZERO;
  for (const value of values) total = total.plus(value);
  return total;
}
