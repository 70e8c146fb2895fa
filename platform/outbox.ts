import type { Transaction } from './postgres/database.js';

export interface OutgoingMessage {
  readonly environmentId: string;
  /** Messages about one customer are numbered and delivered in order. Absent for catalog news. */
  readonly customerId?: string;
  readonly eventType: string;
  /** The body's fields beside `event_type` and `sequence`, in their wire form. */
  readonly payload: Readonly<Record<string, unknown>>;
}

/** Messages commit with the change that they report, or not at all. */
export interface Outbox {
  enqueue(transaction: Transaction, messages: readonly OutgoingMessage[]): Promise<void>;
}
