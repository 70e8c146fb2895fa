import { Decimal } from '../../core/decimal.js';
import { parseLines, slicesOf } from '../measuring/slices.js';
import { Fold, type Folded, type ReadToFold } from './fold-rows.js';
import type { PartialRow } from './partial-query.js';

/** The names of the columns, and then each row, as a line with a JSON list. */
export const BUCKET_FORMAT = 'JSONCompactEachRowWithNames';

const DECIMAL_FIELDS = new Set(['quantity', 'netQuantity']);

export interface BucketRows {
  readonly reads: readonly ReadToFold[];
  readonly lines: Uint8Array;
}

/** One for each read. */
export function foldBuckets({ reads, lines }: BucketRows): Folded[] {
  const bytes = Buffer.from(lines.buffer, lines.byteOffset, lines.length);
  const firstRow = bytes.indexOf('\n') + 1;
  const names: string[] = firstRow === 0 ? [] : JSON.parse(bytes.toString('utf8', 0, firstRow));
  const folds = reads.map((read) => new Fold(read));
  const row: Record<string, unknown> = {};
  for (const slice of slicesOf(bytes.subarray(firstRow), 1)) {
    for (const values of parseLines<unknown[]>(slice)) {
      for (const [index, name] of names.entries()) row[name] = values[index];
      folds[row.read_index as number]?.add(row as unknown as PartialRow);
    }
  }
  return folds.map((fold) => fold.finish());
}

/** Runs in a worker. Each answer travels as JSON, since a Decimal cannot be cloned. */
export function foldBucketsToJson(input: BucketRows): string[] {
  return foldBuckets(input).map((folded) => JSON.stringify(folded));
}

export function foldedFromJson(json: string): Folded {
  const folded: Folded = JSON.parse(json);
  if (!('result' in folded)) return folded;
  const { result } = folded;
  for (const usage of [result, ...result.upTo])
    for (const part of [usage, ...usage.buckets]) revive(part);
  for (const window of result.windows) revive(window);
  return folded;
}

function revive(part: object): void {
  const fields = part as Record<string, unknown>;
  for (const name of DECIMAL_FIELDS)
    if (name in fields) fields[name] = new Decimal(fields[name] as string);
}
