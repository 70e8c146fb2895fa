import { monotonicFactory } from 'ulid';

const nextUlid = monotonicFactory();

/** A prefix, an underscore and a ULID. Ids made by one process sort in order of creation. */
export function newId(prefix: string): string {
  return `${prefix}_${nextUlid()}`;
}
