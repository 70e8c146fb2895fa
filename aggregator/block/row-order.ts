import { EventCursor } from '../../platform/frames/event-cursor.js';
import type { InspectedBatch } from '../dedup/inspect-batch.js';
import { ByteDictionary } from './byte-dictionary.js';

/** A batch's rows in the table's own order, which spares ClickHouse a third of an insert. */
export interface RowOrder {
  /** Sorted. An index into this is the scope of a customer or a name. */
  readonly environmentIds: readonly string[];
  readonly customers: ByteDictionary;
  readonly names: ByteDictionary;
  /** By place. */
  readonly customerNumbers: Uint32Array;
  readonly nameNumbers: Uint32Array;
  /** Every place, in the order of the runs. */
  readonly sorted: Uint32Array;
  readonly runs: Iterable<Uint32Array>;
}

/** Each run holds the places of one customer's events of one name, in order of time. */
export function orderRows(batch: InspectedBatch, places: Uint32Array): RowOrder {
  const cursor = new EventCursor(Buffer.from(batch.bytes));
  const environmentIds = [...new Set(batch.frames.map((frame) => frame.environmentId))].sort();
  const scopes = batch.frames.map((frame) => environmentIds.indexOf(frame.environmentId));
  const customers = new ByteDictionary(cursor.bytes);
  const names = new ByteDictionary(cursor.bytes);
  const customerNumbers = new Uint32Array(batch.count);
  const nameNumbers = new Uint32Array(batch.count);
  const timestamps = new Float64Array(batch.count);
  for (let index = 0; index < places.length; index++) {
    const place = places[index] as number;
    const scope = scopes[batch.frameIndexes[place] as number] as number;
    cursor.moveTo(batch.starts[place] as number);
    customerNumbers[place] = customers.numberOf(scope, cursor.customerStart, cursor.customerEnd);
    nameNumbers[place] = names.numberOf(scope, cursor.nameStart, cursor.nameEnd);
    timestamps[place] = cursor.timestamp;
  }
  const byName = sortByRank(places, nameNumbers, names.ranks());
  const sorted = sortByRank(byName, customerNumbers, customers.ranks());
  const runs = splitRuns(sorted, customerNumbers, nameNumbers, timestamps);
  return { environmentIds, customers, names, customerNumbers, nameNumbers, sorted, runs };
}

/** A counting sort, so equal keys keep their order. */
function sortByRank(places: Uint32Array, numbers: Uint32Array, ranks: Uint32Array): Uint32Array {
  const next = new Uint32Array(ranks.length + 1);
  for (let index = 0; index < places.length; index++) {
    const after = (ranks[numbers[places[index] as number] as number] as number) + 1;
    next[after] = (next[after] as number) + 1;
  }
  for (let rank = 1; rank < next.length; rank++) {
    next[rank] = (next[rank] as number) + (next[rank - 1] as number);
  }
  const sorted = new Uint32Array(places.length);
  for (let index = 0; index < places.length; index++) {
    const place = places[index] as number;
    const rank = ranks[numbers[place] as number] as number;
    sorted[next[rank] as number] = place;
    next[rank] = (next[rank] as number) + 1;
  }
  return sorted;
}

function* splitRuns(
  sorted: Uint32Array,
  customerNumbers: Uint32Array,
  nameNumbers: Uint32Array,
  timestamps: Float64Array,
): Iterable<Uint32Array> {
  const byTime = (left: number, right: number): number =>
    (timestamps[left] as number) - (timestamps[right] as number) || left - right;
  for (let start = 0, end = 1; start < sorted.length; start = end++) {
    const first = sorted[start] as number;
    let inOrder = true;
    for (; end < sorted.length; end++) {
      const place = sorted[end] as number;
      if (customerNumbers[place] !== customerNumbers[first]) break;
      if (nameNumbers[place] !== nameNumbers[first]) break;
      inOrder &&= byTime(sorted[end - 1] as number, place) < 0;
    }
    const run = sorted.subarray(start, end);
    yield inOrder ? run : run.sort(byTime);
  }
}
