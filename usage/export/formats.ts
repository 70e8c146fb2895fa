import { parse, stringify } from 'lossless-json';
import type { z } from 'zod';
import { BYTE_ORDER_MARK, toCsv } from '../../platform/spreadsheet-csv.js';
import type { arrivalsResponse } from '../events/event-schemas.js';

export const EXPORT_FORMATS = ['csv', 'jsonl'] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

export type Page = z.output<typeof arrivalsResponse>;
type Event = Page['events'][number];

/** Takes the answer of `GET /v1/events/arrivals` as text, so that properties keep every digit. */
export function readPage(json: string): Page {
  return parse(json, null, { onDuplicateKey: ({ newValue }) => newValue }) as Page;
}

const EVENT_COLUMNS = ['event_name', 'external_customer_id', 'timestamp', 'source'] as const;
const METER_COLUMNS = ['meter_id', 'feature_id', 'outcome', 'quantity'] as const;
const CSV_HEADER = [
  ...['event_id', ...EVENT_COLUMNS, 'properties', 'customer_id', 'received_at'],
  ...['meter_name', ...METER_COLUMNS],
];

interface Layout {
  readonly header: string;
  lines(events: readonly Event[]): string;
}

export const LAYOUTS: Readonly<Record<ExportFormat, Layout>> = {
  csv: {
    header: BYTE_ORDER_MARK + toCsv([CSV_HEADER]),
    lines: (events) => toCsv(events.flatMap(csvRows)),
  },
  jsonl: {
    header: '',
    lines: (events) =>
      events.map(({ id, ...event }) => `${stringify({ event_id: id, ...event })}\n`).join(''),
  },
};

/** One row for each meter with the event's name, or one row if there is none. */
function csvRows(event: Event): (string | undefined)[][] {
  const own = [event.id, ...EVENT_COLUMNS.map((name) => event[name]), stringify(event.properties)];
  return (event.meters.length > 0 ? event.meters : [undefined]).map((meter) => [
    ...[...own, event.customer_id, event.received_at],
    ...[meter?.name, ...METER_COLUMNS.map((name) => meter?.[name])],
  ]);
}
