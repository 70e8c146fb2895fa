import { move, transferableSymbol, valueSymbol } from 'piscina';
import { lowerOwnPriority, NICENESS } from '../../platform/thread-priority.js';
import { type EncodedBatch, type EncodingInput, encodeBatch } from './block/encode-batch.js';
import { RuleIndex } from './block/rule-index.js';
import { type Inspection, type InspectionInput, inspectBatch } from './dedup/inspect-batch.js';
import { buffersOf, unshared } from './worker-tasks.js';

export { addHashes } from './dedup/inspect-batch.js';

lowerOwnPriority(NICENESS.batches);

let rules: { readonly json: string; readonly index: RuleIndex } | undefined;

export function inspect(input: InspectionInput): Inspection {
  const inspection = inspectBatch(input);
  return handOver(inspection, buffersOf(inspection.inspected));
}

/** The rule book comes as JSON, which costs one copy to send and is parsed only when it changes. */
export function encode(input: EncodingInput & { readonly ruleBook: string }): EncodedBatch {
  if (rules?.json !== input.ruleBook) {
    rules = { json: input.ruleBook, index: new RuleIndex(JSON.parse(input.ruleBook)) };
  }
  const encoded = encodeBatch(input, rules.index);
  return handOver(encoded, unshared(encoded.block.buffer));
}

/** The pool unwraps this, and transfers the buffers instead of cloning them. */
function handOver<Value extends object>(value: Value, buffers: ArrayBuffer[]): Value {
  return move({ [transferableSymbol]: buffers, [valueSymbol]: value }) as Value;
}
