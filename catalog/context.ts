import type { Outbox } from '../platform/outbox.js';
import type { Platform } from '../platform/platform.js';
import type { Transaction } from '../platform/postgres/database.js';
import type { Dependents } from './dependents.js';

export interface CatalogContext {
  readonly platform: Platform;
  readonly outbox: Outbox;
  readonly dependents: Dependents;
}

/** Where a change is made. A write route's request is one. */
export interface Write {
  readonly transaction: Transaction;
  readonly environmentId: string;
}

/** What a webhook's name says happened to a record, as in `customer.created`. */
export type RecordNews = 'created' | 'updated' | 'deleted';
