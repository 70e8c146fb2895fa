import { z } from 'zod';
import { ALERT_STATES } from '../balances/wallets/wallet.js';
import type { Catalog } from '../catalog/catalog.js';
import { formatTimestamp } from '../core/timestamp.js';
import {
  choiceField,
  decimalText,
  formatOptionalTimestamp,
  nameField,
  timestampField,
  timestampText,
} from '../platform/http/fields.js';
import { pageFields, pageSchema, toPage } from '../platform/http/pagination.js';
import { type Route, readRoute } from '../platform/http/route.js';
import type { Sql } from '../platform/postgres/database.js';
import { type AlertLogEntry, searchAlertLog } from './alert-log.js';
import { ALERT_TYPES } from './evaluation/alert.js';
import { loadStates } from './evaluation/state-store.js';

const ENTITY_TYPES = ['wallet', 'feature'] as const;

const alertFields = {
  alert_type: z.enum(ALERT_TYPES),
  alert_status: z.enum(ALERT_STATES),
  wallet_id: z.string().optional(),
  feature_id: z.string().optional(),
};

const logEntrySchema = z.object({
  id: z.string(),
  customer_id: z.string(),
  ...alertFields,
  previous_status: z.enum(ALERT_STATES),
  entity_type: z.enum(ENTITY_TYPES),
  entity_id: z.string(),
  alert_info: z.object({
    value_at_time: decimalText.describe('Credits for a balance, usage for a limit'),
    timestamp: timestampText,
  }),
  created_at: timestampText,
});

function presentEntry(entry: AlertLogEntry): z.output<typeof logEntrySchema> {
  const at = formatTimestamp(entry.createdAt);
  return {
    id: entry.id,
    customer_id: entry.customerId,
    alert_type: entry.type,
    alert_status: entry.state,
    previous_status: entry.previousState,
    wallet_id: entry.walletId ?? undefined,
    feature_id: entry.featureId ?? undefined,
    entity_type: entry.featureId === null ? 'wallet' : 'feature',
    entity_id: entry.featureId ?? entry.walletId ?? '',
    alert_info: { value_at_time: entry.value, timestamp: at },
    created_at: at,
  };
}

export function alertRoutes(database: Sql, catalog: Pick<Catalog, 'requireCustomer'>): Route[] {
  return [
    readRoute({
      method: 'GET',
      path: '/v1/customers/{id}/alerts',
      operationId: 'getCustomerAlerts',
      summary: "Get a customer's alert states and flags, as last evaluated",
      tag: 'Alerts',
      scope: 'read',
      response: z.object({
        customer_id: z.string(),
        alerts: z.array(z.object({ ...alertFields, since: timestampText })),
        flags: z.record(z.string(), z.boolean()),
        evaluated_at: timestampText.optional().describe('Absent before the first evaluation'),
      }),
      async handle({ environmentId, params }) {
        const { id, externalId } = await catalog.requireCustomer(database, environmentId, params);
        const stored = (await loadStates(database, environmentId, [externalId])).get(externalId);
        const state = stored?.findings?.customerId === id ? stored : undefined;
        const watched = state?.findings?.alerts.filter((alert) => !alert.dormant) ?? [];
        return {
          customer_id: id,
          alerts: watched.map((alert) => ({
            alert_type: alert.type,
            alert_status: alert.state,
            wallet_id: alert.walletId,
            feature_id: alert.featureId,
            since: formatTimestamp(alert.since),
          })),
          flags: state?.findings?.flags ?? {},
          evaluated_at: formatOptionalTimestamp(state?.evaluatedAt),
        };
      },
    }),
    readRoute({
      method: 'POST',
      path: '/v1/alerts/search',
      operationId: 'queryAlertLog',
      summary: 'List changes of alert state',
      tag: 'Alerts',
      scope: 'read',
      body: z.object({
        customer_id: nameField.optional(),
        alert_type: choiceField(ALERT_TYPES).optional(),
        alert_status: choiceField(ALERT_STATES).optional(),
        entity_type: choiceField(ENTITY_TYPES).optional(),
        entity_id: nameField.optional(),
        start_time: timestampField.optional(),
        end_time: timestampField.optional(),
        ...pageFields,
      }),
      response: pageSchema(logEntrySchema),
      async handle({ environmentId, body }) {
        const filter = {
          customerId: body.customer_id,
          type: body.alert_type,
          state: body.alert_status,
          entityType: body.entity_type,
          entityId: body.entity_id,
          start: body.start_time,
          end: body.end_time,
        };
        const { entries, total } = await searchAlertLog(database, environmentId, filter, body);
        return toPage(entries.map(presentEntry), total, body);
      },
    }),
  ];
}
