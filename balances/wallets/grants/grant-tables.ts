import {
  DECIMAL,
  INTEGER,
  JSON_VALUE,
  RecordTable,
  TEXT,
  TIME,
} from '../../../platform/records/record-table.js';
import { BatchTable } from '../ledger/rows.js';
import type { CreditGrant, GrantApplication, GrantSchedule } from './grant.js';

export const grantTable = new RecordTable<CreditGrant>({
  name: 'credit_grants',
  kind: 'credit grant',
  fields: {
    name: TEXT,
    scope: TEXT,
    planId: TEXT,
    subscriptionId: TEXT,
    credits: DECIMAL,
    cadence: TEXT,
    period: TEXT,
    periodCount: INTEGER,
    expirationType: TEXT,
    expirationDuration: INTEGER,
    expirationDurationUnit: TEXT,
    priority: INTEGER,
    conversionRate: DECIMAL,
    topupConversionRate: DECIMAL,
    startDate: TIME,
    endDate: TIME,
    metadata: JSON_VALUE,
  },
});

export const SCHEDULE_KEY = 'subscription_id, credit_grant_id';

export const scheduleTable = new BatchTable<GrantSchedule>('credit_grant_schedules', {
  grantId: ['credit_grant_id', TEXT],
  subscriptionId: ['subscription_id', TEXT],
  environmentId: ['environment_id', TEXT],
  customerId: ['customer_id', TEXT],
  anchor: ['anchor', TIME],
  nextAt: ['next_at', TIME],
});

export const applicationTable = new BatchTable<GrantApplication>('credit_grant_applications', {
  id: ['id', TEXT],
  environmentId: ['environment_id', TEXT],
  grantId: ['credit_grant_id', TEXT],
  subscriptionId: ['subscription_id', TEXT],
  status: ['application_status', TEXT],
  reason: ['application_reason', TEXT],
  credits: ['credits', DECIMAL],
  scheduledFor: ['scheduled_for', TIME],
  periodEnd: ['period_end', TIME],
  walletTransactionId: ['wallet_transaction_id', TEXT],
  createdAt: ['created_at', TIME],
});
