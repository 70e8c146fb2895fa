// Calls the built rater in a thread of its own. A decimal cannot be cloned, so it travels as text.
import { parentPort, workerData } from 'node:worker_threads';
import { Decimal } from '../../../dist/core/decimal.js';

function convert(value, leaf) {
  const converted = leaf(value);
  if (converted !== undefined) return converted;
  if (Array.isArray(value)) return value.map((each) => convert(each, leaf));
  if (value instanceof Map) return new Map(convert([...value], leaf));
  if (value === null || typeof value !== 'object') return value;
  const { constructor: kind = Object } = value;
  if (kind !== Object) throw new Error(`A ${kind.name} is not plain data`);
  return Object.fromEntries(convert(Object.entries(value), leaf));
}

export const pack = (data) =>
  convert(data, (value) => (Decimal.isDecimal(value) ? { decimal: String(value) } : undefined));
const unpack = (data) => convert(data, (value) => value?.decimal && new Decimal(value.decimal));

if (workerData?.calls !== undefined) {
  const answers = [];
  for (const [file, name, ...parameters] of unpack(workerData.calls)) {
    const path = `../../../dist/rater/${file}`;
    answers.push((await import(path))[name](...parameters));
  }
  parentPort.postMessage(pack(answers));
}
