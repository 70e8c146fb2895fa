import {
  DECIMAL,
  INTEGER,
  JSON_VALUE,
  named,
  optional,
  TEXT,
  TIME,
} from '../../../platform/postgres/columns.js';
import { Table } from '../../../platform/postgres/table.js';
import { RecordTable } from '../../../platform/records/record-table.js';
import type { CreditGrant, GrantApplication, GrantSchedule } from './grant.js';

export const grantTable = new RecordTable<CreditGrant>({
  name: 'credit_grants',
  kind: 'credit grant',
  fields: {
    name: TEXT,
    scope: TEXT,
    planId: optional(TEXT),
    subscriptionId: optional(TEXT),
    credits: DECIMAL,
    cadence: TEXT,
    period: optional(TEXT),
    periodCount: optional(INTEGER),
    expirationType: TEXT,
    expirationDuration: optional(INTEGER),
    expirationDurationUnit: optional(TEXT),
    priority: optional(INTEGER),
    conversionRate: optional(DECIMAL),
    topupConversionRate: optional(DECIMAL),
    startDate: optional(TIME),
    endDate: optional(TIME),
    metadata: JSON_VALUE,
  },
});

export const SCHEDULE_KEY = 'subscription_id, credit_grant_id';

export const scheduleTable = new Table<GrantSchedule>('credit_grant_schedules', {
  grantId: named('credit_grant_id', TEXT),
  subscriptionId: TEXT,
  environmentId: TEXT,
  customerId: TEXT,
  anchor: optional(TIME),
  nextAt: optional(TIME),
});

export const applicationTable = new Table<GrantApplication>('credit_grant_applications', {
  id: TEXT,
  environmentId: TEXT,
  grantId: named('credit_grant_id', TEXT),
  subscriptionId: TEXT,
  status: named('application_status', TEXT),
  reason: named('application_reason', TEXT),
  credits: DECIMAL,
  scheduledFor: TIME,
  periodEnd: optional(TIME),
  walletTransactionId: optional(TEXT),
  createdAt: TIME,
});
