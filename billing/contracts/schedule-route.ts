import { z } from 'zod';
import { addMonths } from '../../core/calendar/dates.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import { invalidField } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { runYielding, type Yielding } from '../../core/yielding.js';
import {
  decimalText,
  nameField,
  timestampField,
  timestampText,
} from '../../platform/http/fields.js';
import { pageFields, pageSchema, toPage } from '../../platform/http/pagination.js';
import { type Route, readRoute } from '../../platform/http/route.js';
import { lineCharges, netOf } from '../../rater/fixed/fixed-charges.js';
import { periodsIn } from '../../rater/periods/periods.js';
import type { RatableLine } from '../../rater/ratable.js';
import { lineParts } from '../../rater/usage/line-parts.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import { usageChargeKey } from '../run/charge-lines.js';
import { type ContractContext, TAG } from './context.js';
import { MOST_CHARGES } from './values.js';

const scheduleResponse = z.object({
  id: z.string(),
  line_item_id: z.string(),
  display_name: z.string(),
  kind: z.enum(['one_off', 'recurring', 'estimate', 'reversal', 'usage']),
  billing_date: timestampText,
  period_start: timestampText,
  period_end: timestampText,
  quantity: decimalText.optional(),
  amount: decimalText.optional().describe('After discounts. Absent on usage, which is measured'),
  status: z.enum(['scheduled', 'drafted', 'billed']),
  invoice_id: z.string().optional(),
  total_billed: decimalText.optional(),
});

interface Entry {
  readonly key: string;
  readonly kind: z.output<typeof scheduleResponse>['kind'];
  readonly line: RatableLine;
  readonly dueAt: Instant;
  readonly period: TimeRange;
  readonly quantity?: Decimal;
  readonly net?: Decimal;
}

/** Schedules are derived by the code that bills them, so no edit can leave them out of date. */
export function scheduleRoute({ store, invoices, platform }: ContractContext): Route {
  const { database, clock } = platform;
  return readRoute({
    tag: TAG,
    scope: 'read',
    method: 'GET',
    path: '/v1/contracts/{id}/billing-schedules',
    operationId: 'listBillingSchedules',
    summary: 'List what an activated contract bills, and when',
    query: z.object({
      limit: pageFields.limit.unwrap().default(1000),
      offset: pageFields.offset,
      line_item_id: nameField.optional(),
      from: timestampField.optional(),
      through: timestampField.optional().describe('The end, or else 12 months on, unless given'),
    }),
    response: pageSchema(scheduleResponse),
    async handle({ environmentId, params, query }) {
      const contract = await store.require(database, environmentId, params.id);
      const yearOn = addMonths(Math.max(clock.now(), contract.start), 12, contract.timeZone);
      const through = query.through ?? (contract.end === undefined ? yearOn : FOREVER);
      const lines = contract.lines.filter(({ id }) => id === (query.line_item_id ?? id));
      const span = { start: query.from ?? -FOREVER, end: through + 1 };
      const entries = await runYielding(entriesOf({ ...contract, lines }, span));
      const billed = (await invoices.billedCharges(database, [contract.id])).get(contract.id) ?? [];
      const billedByKey = new Map(billed.map((charge) => [charge.key, charge]));
      const items = entries
        .sort((one, other) => one.dueAt - other.dueAt)
        .slice(query.offset, query.offset + query.limit)
        .map((entry): z.output<typeof scheduleResponse> => {
          const charge = billedByKey.get(entry.key);
          return {
            id: entry.key,
            line_item_id: entry.line.id,
            display_name: entry.line.displayName,
            kind: entry.kind,
            billing_date: formatTimestamp(entry.dueAt),
            period_start: formatTimestamp(entry.period.start),
            period_end: formatTimestamp(entry.period.end),
            quantity: entry.quantity?.toString(),
            amount: entry.net?.toString(),
            status: charge ? (charge.billedTo === undefined ? 'drafted' : 'billed') : 'scheduled',
            invoice_id: charge?.invoiceId,
            total_billed: charge?.totalBilled.toString(),
          };
        });
      return toPage(items, entries.length, { ...query, order: 'asc' });
    },
  });
}

function* entriesOf(contract: Subscription, span: TimeRange): Yielding<Entry[]> {
  const entries: Entry[] = [];
  const add = (entry: Entry): void => {
    if (entries.push(entry) <= MOST_CHARGES) return;
    throw invalidField('through', `must leave at most ${MOST_CHARGES} schedules after from`);
  };
  if (contract.stage === 'draft') return entries;
  for (const line of contract.lines) {
    for (const charge of lineCharges(contract, line, span)) {
      add({ ...charge, net: netOf(charge) });
      yield;
    }
    yield;
  }
  if (contract.lines.every(({ type }) => type === 'FIXED')) return entries;
  let periods = 0;
  for (const period of periodsIn(contract, { start: span.start - 1, end: span.end })) {
    if (period.end >= span.end) break;
    if (++periods > MOST_CHARGES) throw invalidField('through', 'is too many periods away');
    for (const line of new Set(lineParts(contract, period).map((part) => part.line))) {
      const key = usageChargeKey(period, line.id);
      add({ key, kind: 'usage', line, dueAt: period.end, period });
    }
    yield;
  }
  return entries;
}
