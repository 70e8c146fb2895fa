import { move, transferableSymbol, valueSymbol } from 'piscina';
import { lowerOwnPriority, NICENESS } from '../platform/thread-priority.js';
import { type EncodedBatch, type EncodingInput, encodeBatch } from './block/encode-batch.js';
import { RuleIndex } from './block/rule-index.js';
import { type Inspection, type InspectionInput, inspectBatch } from './dedup/inspect-batch.js';
import type { SharedRuleSet } from './rule-sets.js';
import { buffersOf, unshared } from './worker-tasks.js';

export { addHashes } from './dedup/inspect-batch.js';
export { unmatchedEvents } from './replay/hash-frames.js';

lowerOwnPriority(NICENESS.batches);

let rules: { readonly key: string; readonly index: RuleIndex } | undefined;

export function inspect(input: InspectionInput): Inspection {
  const inspection = inspectBatch(input);
  return handOver(inspection, buffersOf(inspection.inspected));
}

export function encode(input: EncodingInput & { readonly ruleSet: SharedRuleSet }): EncodedBatch {
  const { key, json } = input.ruleSet;
  if (rules?.key !== key)
    rules = { key, index: new RuleIndex(JSON.parse(Buffer.from(json).toString())) };
  const encoded = encodeBatch(input, rules.index);
  return handOver(encoded, unshared(encoded.block.buffer));
}

/** The pool unwraps this, and transfers the buffers instead of cloning them. */
function handOver<Value extends object>(value: Value, buffers: ArrayBuffer[]): Value {
  return move({ [transferableSymbol]: buffers, [valueSymbol]: value }) as Value;
}
