import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MeasuredQuantity } from '../../../aggregator/quantity-units.js';

const quantity = new MeasuredQuantity();
const read = (text: string) => quantity.readPlain(Buffer.from(text), 0, text.length);

test('a plain number gives the units that BigInt does, whatever was there before', () => {
  const digits = fc.stringMatching(/^[0-9]{1,14}$/, { size: 'large' });
  const property = fc.property(digits, fc.nat(12), (given, wanted) => {
    const places = Math.min(wanted, given.length - 1);
    const text = places === 0 ? `9${given}` : `${given.slice(0, -places)}.${given.slice(-places)}`;
    quantity.setUnits(-1n);
    expect(read(text)).toBe(true);
    expect(quantity.units).toBe(BigInt(text.replace('.', '')) * 10n ** BigInt(12 - places));
  });
  fc.assert(property, { seed: 6, numRuns: 5000, examples: [['99999999999999', 0]] });
});

test.each(['', '-1', '1e3', '.5', '1.2.3', '0.0000000000001', '1000000000000000'])(
  '"%s" is left to the decimal parser',
  (text) => expect(read(text)).toBe(false),
);
