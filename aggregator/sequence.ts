/** A row's `sequence` is its batch's number, and then this many bits of its place in the batch. */
export const PLACE_BITS = 20;

/** Both ends included. */
export interface BatchRange {
  readonly first: number;
  readonly last: number;
}

export const BATCH_OF_ROW: string = `bitShiftRight(sequence, ${PLACE_BITS})`;

/** Compares the column itself, so that its index can pass over granules. */
export function inBatches({ first, last }: BatchRange): string {
  return `(sequence >= ${firstSequenceOf(first)} AND sequence < ${firstSequenceOf(last + 1)})`;
}

export function firstSequenceOf(batch: number): bigint {
  return BigInt(batch) << BigInt(PLACE_BITS);
}
