import { customerSlot } from '../core/byte-hash.js';
import { viewOf } from '../core/byte-writer.js';

/** Customers' external ids, of any environments. */
export type Customers = readonly string[] | 'all';

export function partitionOf(externalCustomerId: string, partitionCount: number): number {
  if (partitionCount === 1) return 0;
  const bytes = Buffer.from(externalCustomerId);
  return customerSlot(viewOf(bytes), 0, bytes.length) % partitionCount;
}

/** The partitions that carry these customers' events, in order. */
export function partitionsOf(customers: Customers, partitionCount: number): number[] {
  if (customers === 'all') return Array.from({ length: partitionCount }, (_, each) => each);
  const partitions = new Set(customers.map((id) => partitionOf(id, partitionCount)));
  return [...partitions].sort((one, other) => one - other);
}
