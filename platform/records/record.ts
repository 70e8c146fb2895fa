import { z } from 'zod';
import type { Instant } from '../../core/clock.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { choiceField, timestampText } from '../http/fields.js';
import type { Transaction } from '../postgres/database.js';
import { searchSchema } from './search.js';

/** Deleting a record archives it, because past charges and invoices still name it. */
export const RECORD_STATUSES = ['published', 'archived'] as const;
export type RecordStatus = (typeof RECORD_STATUSES)[number];

export type Metadata = Readonly<Record<string, string>>;

export interface BaseRecord {
  readonly id: string;
  readonly environmentId: string;
  readonly status: RecordStatus;
  readonly createdAt: Instant;
  readonly updatedAt: Instant;
}

export const recordResponse = z.object({
  id: z.string(),
  environment_id: z.string(),
  tenant_id: z.string().describe('The same as `environment_id`'),
  status: z.enum(RECORD_STATUSES),
  created_at: timestampText,
  updated_at: timestampText,
});

export const recordSearchSchema = searchSchema.extend({
  status: choiceField(RECORD_STATUSES, { deleted: 'archived' }).optional(),
});

export const metadataResponse = z.record(z.string(), z.string());
export const messageResponse = z.object({ message: z.string() });

export function newRecord(id: string, environmentId: string, now: Instant): BaseRecord {
  return { id, environmentId, status: 'published', createdAt: now, updatedAt: now };
}

export function archived<Entity extends BaseRecord>(record: Entity, now: Instant): Entity {
  return { ...record, status: 'archived', updatedAt: now };
}

export function isPublished(record: BaseRecord): boolean {
  return record.status === 'published';
}

export function presentRecord(record: BaseRecord): z.output<typeof recordResponse> {
  return {
    id: record.id,
    environment_id: record.environmentId,
    tenant_id: record.environmentId,
    status: record.status,
    created_at: formatTimestamp(record.createdAt),
    updated_at: formatTimestamp(record.updatedAt),
  };
}

/** Where a change is made. A write route's request is one. */
export interface Write {
  readonly transaction: Transaction;
  readonly environmentId: string;
}

/** What a webhook's name says happened to a record, as in `customer.created`. */
export type RecordNews = 'created' | 'updated' | 'deleted';
