import type { Instant } from '../../core/clock.js';
import {
  BOOLEAN,
  DECIMAL,
  INTEGER,
  JSON_VALUE,
  optional,
  TEXT,
  TIME,
} from '../../platform/postgres/columns.js';
import type { BaseRecord, Metadata } from '../../platform/records/record.js';
import { RecordTable } from '../../platform/records/record-table.js';
import type { TaxRate } from '../../rater/taxes.js';

export interface StoredTaxRate extends BaseRecord, TaxRate {
  readonly description?: string;
  readonly isActive: boolean;
  readonly metadata: Metadata;
}

export const TAXED_ENTITIES = ['subscription', 'customer', 'tenant'] as const;

/** Applies a rate to a subscription, a customer, or as `tenant` to the whole environment. */
export interface TaxAssociation extends BaseRecord {
  readonly taxRateId: string;
  readonly entityType: (typeof TAXED_ENTITIES)[number];
  readonly entityId: string;
  /** Absent: any. */
  readonly currency?: string;
  readonly autoApply: boolean;
  readonly priority: number;
  readonly startDate?: Instant;
  readonly endDate?: Instant;
  readonly metadata: Metadata;
}

export const taxRateTable = new RecordTable<StoredTaxRate>({
  name: 'tax_rates',
  kind: 'tax rate',
  fields: {
    code: TEXT,
    name: TEXT,
    description: optional(TEXT),
    percentage: DECIMAL,
    isActive: BOOLEAN,
    metadata: JSON_VALUE,
  },
});

export const taxAssociationTable = new RecordTable<TaxAssociation>({
  name: 'tax_associations',
  kind: 'tax association',
  fields: {
    taxRateId: TEXT,
    entityType: TEXT,
    entityId: TEXT,
    currency: optional(TEXT),
    autoApply: BOOLEAN,
    priority: INTEGER,
    startDate: optional(TIME),
    endDate: optional(TIME),
    metadata: JSON_VALUE,
  },
});
