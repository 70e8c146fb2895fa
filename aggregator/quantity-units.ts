import { Decimal } from '../core/decimal.js';
import { QUANTITY_PLACES, toQuantity } from '../core/quantity.js';

/** A quantity as a whole number of 10^-12, which is how ClickHouse holds it. */
export type QuantityUnits = bigint;

export const UNITS_IN_ONE: QuantityUnits = 10n ** BigInt(QUANTITY_PLACES);

/** Any whole number of this many digits is exact in a float. */
const EXACT_DIGITS = 15;
const SCALES = Array.from({ length: QUANTITY_PLACES + 1 }, (_, power) => Number(`1e${power}`));
const ONE_UNIT = 10 ** -QUANTITY_PLACES;
/** Two such limbs multiply, and two products add, without leaving a float's exact range. */
const LIMB = 2 ** 24;

/** One event's quantity as the 16 bytes of its column. The usual ones are set without a BigInt. */
export class MeasuredQuantity {
  /** Little-endian, in two's complement. */
  readonly bytes: DataView = new DataView(new ArrayBuffer(16));
  /** Roughly, and without its sign. */
  magnitude = 0;

  get units(): QuantityUnits {
    return (this.bytes.getBigInt64(8, true) << 64n) + this.bytes.getBigUint64(0, true);
  }

  setUnits(units: QuantityUnits): void {
    this.bytes.setBigInt64(0, units, true);
    this.bytes.setBigInt64(8, units >> 64n, true);
    this.magnitude = Math.abs(Number(units)) * ONE_UNIT;
  }

  /** Reads the usual short `123` or `1.25`. False, with nothing changed, for every other form. */
  readPlain(bytes: Buffer, start: number, end: number): boolean {
    if (end === start || end - start > EXACT_DIGITS) return false;
    let digits = 0;
    let point = -1;
    for (let at = start; at < end; at++) {
      const digit = (bytes[at] as number) - 0x30;
      if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
      else if (bytes[at] === 0x2e && point < 0 && at > start) point = at;
      else return false;
    }
    const places = point < 0 ? 0 : end - point - 1;
    if (places > QUANTITY_PLACES) return false;
    this.#setProduct(digits, SCALES[QUANTITY_PLACES - places] as number);
    return true;
  }

  /** Long multiplication. Each limb's write covers the surplus byte of the one before. */
  #setProduct(digits: number, scale: number): void {
    const upper = Math.floor(digits / LIMB);
    const high = Math.floor(upper / LIMB);
    const middle = upper - high * LIMB;
    const low = digits - upper * LIMB;
    const scaleHigh = Math.floor(scale / LIMB);
    const scaleLow = scale - scaleHigh * LIMB;
    const first = low * scaleLow;
    const second = Math.floor(first / LIMB) + low * scaleHigh + middle * scaleLow;
    const third = Math.floor(second / LIMB) + middle * scaleHigh + high * scaleLow;
    const { bytes } = this;
    bytes.setUint32(0, first, true);
    bytes.setUint32(3, second, true);
    bytes.setUint32(6, third, true);
    bytes.setUint32(9, Math.floor(third / LIMB) + high * scaleHigh, true);
    bytes.setUint32(12, 0, true);
    this.magnitude = digits * scale * ONE_UNIT;
  }
}

export function decimalToUnits(value: Decimal): QuantityUnits | undefined {
  const quantity = toQuantity(value);
  return quantity && BigInt(quantity.toFixed(QUANTITY_PLACES).replace('.', ''));
}

export function unitsToDecimal(units: QuantityUnits): Decimal {
  return new Decimal(`${units}e-${QUANTITY_PLACES}`);
}
