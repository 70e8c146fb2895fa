import type { Instant } from '../../core/clock.js';
import type { EventIdentity } from '../../core/event.js';
import { groupBy } from '../../core/group-by.js';
import type { ClickHouse } from '../../platform/clickhouse/clickhouse.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { BATCH_OF_ROW, type BatchRange, firstSequenceOf, inBatches } from '../sequence.js';

/** Few enough for the smallest generation. */
const HASHES_PER_PAGE = 500_000;
const SUSPECTS_PER_QUERY = 5000;

/** A page's row is a hash, and the second of its arrival, rounded up. */
export const HASH_ROW_BYTES = 12;

/** An event that the filter may have seen before. */
export interface Suspect extends EventIdentity {
  readonly place: number;
  readonly environmentId: string;
  readonly hash: bigint;
  readonly receivedAt: Instant;
  /** A bit for each generation that knew it. */
  readonly generations: number;
}

export interface HashPage {
  readonly batches: BatchRange;
  readonly rows: Buffer;
}

interface StoredCopy extends EventIdentity {
  readonly environmentId: string;
  readonly receivedAt: string;
}

export function inPartition(partition: number, partitionCount: number): string {
  return partitionCount === 1 ? 'true' : `customer_slot % ${partitionCount} = ${partition}`;
}

/** What ClickHouse holds of one partition's identities, whichever log brought them. */
export class StoredIds {
  readonly #clickhouse: ClickHouse;
  readonly #inPartition: string;

  constructor(clickhouse: ClickHouse, partition: number, partitionCount: number) {
    this.#clickhouse = clickhouse;
    this.#inPartition = inPartition(partition, partitionCount);
  }

  /** The stored batches after `batch`, and how many rows they hold. */
  async after(batch: number): Promise<BatchRange & { readonly rows: number }> {
    const [found] = await this.#clickhouse.query<Record<'first' | 'last' | 'rows', string>>(
      `SELECT min(${BATCH_OF_ROW}) AS first, max(${BATCH_OF_ROW}) AS last, count() AS rows
       FROM events WHERE sequence >= ${firstSequenceOf(batch + 1)} AND ${this.#inPartition}`,
    );
    return { first: Number(found?.first), last: Number(found?.last), rows: Number(found?.rows) };
  }

  /** Differs when the store no longer holds the same rows under this batch's number. */
  async digest(batch: number): Promise<string> {
    const [found] = await this.#clickhouse.query<{ digest: string }>(
      `SELECT toString(sum(identity_hash)) AS digest FROM events
       WHERE ${inBatches({ first: batch, last: batch })} AND ${this.#inPartition}`,
    );
    return String(found?.digest);
  }

  async *hashes(range: BatchRange, rows: number, arrivedFrom: Instant): AsyncIterable<HashPage> {
    let step = Math.ceil(((range.last - range.first + 1) * HASHES_PER_PAGE * 0.8) / rows);
    for (let first = range.first; first <= range.last; ) {
      const batches = { first, last: Math.min(range.last, first + step - 1) };
      const page = await this.#clickhouse.queryBytes(
        `SELECT identity_hash, toUInt32(toUnixTimestamp(received_at) + 1) FROM events
         WHERE ${inBatches(batches)} AND ${this.#inPartition}
           AND received_at >= fromUnixTimestamp64Milli(${Math.max(0, arrivedFrom)})
         LIMIT ${HASHES_PER_PAGE + 1}`,
        'RowBinary',
      );
      const count = page.length / HASH_ROW_BYTES;
      // No batch is as large as a page, so halving ends.
      if (count > HASHES_PER_PAGE) {
        step = Math.ceil(step / 2);
        continue;
      }
      if (count > 0) yield { batches, rows: page };
      first = batches.last + 1;
      if (count < HASHES_PER_PAGE / 3) step *= 2;
    }
  }

  /** The places of the suspects that have a copy within the window. `ranges` is by generation. */
  async confirm(
    suspects: readonly Suspect[],
    ranges: readonly BatchRange[],
    windowMs: number,
  ): Promise<number[]> {
    // In order of customer, each query reads its own stretch of the table.
    const ordered = suspects.toSorted((left, right) =>
      left.externalCustomerId < right.externalCustomerId ? -1 : 1,
    );
    const places = new Set<number>();
    // One generation at a time, so that a customer's rows are read only in the batches that hit.
    for (const [index, range] of ranges.entries()) {
      const own = ordered.filter(({ generations }) => (generations >> index) & 1);
      for (let start = 0; start < own.length; start += SUSPECTS_PER_QUERY) {
        const chunk = own.slice(start, start + SUSPECTS_PER_QUERY);
        const arrivals = groupBy(await this.#copiesOf(chunk, range), identityKey);
        for (const suspect of chunk) {
          const isNear = ({ receivedAt }: StoredCopy): boolean =>
            Math.abs(Number(receivedAt) - suspect.receivedAt) < windowMs;
          if (arrivals.get(identityKey(suspect))?.some(isNear)) places.add(suspect.place);
        }
      }
    }
    return [...places];
  }

  #copiesOf(suspects: readonly Suspect[], range: BatchRange): Promise<StoredCopy[]> {
    const distinct = (field: 'hash' | 'environmentId' | 'externalCustomerId'): string =>
      literal([...new Set(suspects.map((suspect) => suspect[field]))]);
    return this.#clickhouse.query<StoredCopy>(
      `SELECT environment_id AS environmentId, external_customer_id AS externalCustomerId,
         event_name AS eventName, event_id AS eventId,
         toUnixTimestamp64Milli(received_at) AS receivedAt
       FROM events PREWHERE identity_hash IN ${distinct('hash')}
       WHERE environment_id IN ${distinct('environmentId')}
         AND external_customer_id IN ${distinct('externalCustomerId')} AND ${inBatches(range)}`,
    );
  }
}

function identityKey(event: EventIdentity & { readonly environmentId: string }): string {
  const { environmentId, externalCustomerId, eventName, eventId } = event;
  return JSON.stringify([environmentId, externalCustomerId, eventName, eventId]);
}
