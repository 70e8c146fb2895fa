import { expect, test } from 'vitest';
import { compileExpression } from '../../../catalog/meters/expression.js';
import { Decimal } from '../../../core/decimal.js';

function evaluate(source, properties) {
  const read = (name) => {
    const value = properties[name];
    return typeof value === 'number' ? new Decimal(value) : value;
  };
  return compileExpression(source).evaluate(read)?.toString();
}

test.each([
  ['a + b', { a: 0.1, b: 0.2 }, '0.3'],
  ['a * 1.1', { a: '1.1' }, '1.21'],
  ['a * (0.12345678901234567891)', { a: 1 }, '0.12345678901234567891'],
  ['a + 1', { a: '9007199254740993' }, '9007199254740994'],
  ['a / 2', { a: 7 }, '3.5'],
  ['floor(a / 3 * 3)', { a: 1 }, '1'],
  ['ceil(a / 3 * 3)', { a: 2 }, '2'],
  ['ceil(ms / 1000) * -rate', { ms: 1001, rate: 2 }, '-4'],
  ['round(a, 2)', { a: 1.005 }, '1.01'],
  ['round(a)', { a: -2.5 }, '-3'],
  ['a % 0.1', { a: 0.35 }, '0.05'],
  ['max(a, b, 3) + min(a, b) + abs(-a)', { a: 1, b: 2 }, '5'],
  ['pow(a, 2) + sqrt(a) * sqrt(a) + log(1) + int(2.9)', { a: 2 }, '8'],
  ['input + output', { input: 5 }, '5'],
  ['model == "large" ? n * 2 : n', { model: 'large', n: 4 }, '8'],
  ['model != "large" ? n : 0', { n: 4 }, '4'],
  ['tier in [1, 2] && !cached ? n : 0', { tier: '2', cached: 'false', n: 4 }, '4'],
  ['model.startsWith("gpt") || n > 9 ? 1 : 2', { model: 'gpt-4', n: 'many' }, '1'],
])('%s of %j is %s', (source, properties, expected) => {
  expect(evaluate(source, properties)).toBe(expected);
});

test.each([
  ['a + b', {}],
  ['a + 1', { a: 'abc' }],
  ['a + 1', { a: true }],
  ['1 / (1 / a)', { a: 0 }],
  ['sqrt(a)', { a: -1 }],
  ['max(a, 1)', { a: 'NaN' }],
  ['pow(a, 0)', { a: 'x' }],
  ['pow(10, a)', { a: '1e15' }],
  ['a % 7', { a: '1e999999999' }],
  ['a > 1 ? 1 : 0', { a: 'many' }],
  ['1 / a == 1 ? 1 : 0', { a: 0 }],
])('%s of %j has no value', (source, properties) => {
  expect(evaluate(source, properties)).toBeUndefined();
});

test.each([
  ['a +', 'is not valid CEL'],
  ['1 + 2', 'must name at least one property'],
  ['a > 1', 'needs a number in place of a > 1'],
  ['a + "b"', 'needs a number in place of "b"'],
  ['exp(a)', 'calls exp'],
  ['pow(a)', 'cannot call pow with 1'],
  ['a.b * 2', 'uses a.b'],
  ['[1, 2].map(x, x * a)', 'which a meter cannot evaluate'],
  [`a${' + 1'.repeat(400)}`, 'is not valid CEL'],
])('refuses %s', (source, message) => {
  expect(() => compileExpression(source)).toThrow(message);
});

test('lists each variable once', () => {
  expect(compileExpression('a * b + max(a, c)').variables).toEqual(['a', 'b', 'c']);
});
