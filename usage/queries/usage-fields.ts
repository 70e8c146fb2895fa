import { z } from 'zod';
import type { Catalog } from '../../catalog/catalog.js';
import { WINDOW_LENGTHS_MS } from '../../core/calendar/windows.js';
import { DAY_MS, type Instant, type TimeRange } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { type MeterFilter, WINDOW_SIZES, type WindowSize } from '../../core/meter-rule.js';
import { choiceField, listField, nameField, timestampField } from '../../platform/http/fields.js';
import type { MapBounds } from '../../platform/http/input-bounds.js';
import { clearable, optionalName, timeZoneField } from '../../platform/http/record-fields.js';
import type { Sql } from '../../platform/postgres/database.js';
import { withinEventTime } from '../read/layout.js';
import type { Dimension } from '../read/scan-usage.js';

const DEFAULT_RANGE_MS = 7 * DAY_MS;
/** A month of minutes. */
const MOST_WINDOWS = 45_000;
export const MOST_FILTERS = 50;
const MOST_FILTER_VALUES = 1000;
const MOST_DIMENSIONS = 5;

export const windowSizeField = clearable(choiceField(WINDOW_SIZES));

export const rangeFields = {
  start_time: clearable(timestampField).describe('Included. Default: seven days before the end'),
  end_time: clearable(timestampField).describe('Excluded. Default: just after now'),
};

export const windowFields = {
  window_size: windowSizeField,
  timezone: clearable(timeZoneField).describe('Aligns windows and buckets. Default: UTC'),
  billing_anchor: clearable(timestampField).describe('Months start on its day and time'),
};

export const customerFields = { customer_id: optionalName, external_customer_id: optionalName };

const filterValue = z.union([z.string().max(4096), z.number(), z.boolean()]).transform(String);

/** Each property must have one of its values. One without values is no filter. */
export const filtersField = z
  .record(
    z.string(),
    z.union([z.array(filterValue).max(MOST_FILTER_VALUES), filterValue], {
      error: `must be a value, or a list of at most ${MOST_FILTER_VALUES}`,
    }),
  )
  .meta({ maxProperties: MOST_FILTERS } satisfies MapBounds)
  .nullish()
  .transform((given): MeterFilter[] =>
    Object.entries(given ?? {})
      .map(([key, values]) => ({ key, values: [values].flat() }))
      .filter(({ values }) => values.length > 0),
  );

export const groupByField = listField(nameField, MOST_DIMENSIONS)
  .nullish()
  .transform((names) => [...new Set(names ?? [])])
  .describe('`source`, or `properties.<name>`');

export function toDimension(name: string): Dimension {
  return name === 'source' ? name : { property: name.replace(/^properties\./, '') };
}

/** A group's values in their wire form. */
export function presentGroup(
  dimensions: readonly Dimension[],
  values: readonly string[],
): { source: string | undefined; properties: Record<string, string> } {
  const properties = dimensions.flatMap((by, index) =>
    by === 'source' ? [] : [[by.property, values[index] ?? ''] as const],
  );
  return {
    source: values[dimensions.indexOf('source')],
    properties: Object.fromEntries(properties),
  };
}

export interface RangeRequest {
  readonly start_time?: Instant | null;
  readonly end_time?: Instant | null;
  readonly window_size?: WindowSize | null;
}

/** The default end takes in an event that was stamped in this very millisecond. */
export function rangeOfRequest(request: RangeRequest, now: Instant): TimeRange {
  const end = request.end_time ?? Math.max(now + 1, request.start_time ?? 0);
  const start = request.start_time ?? Math.max(0, end - DEFAULT_RANGE_MS);
  if (end < start) throw invalidField('end_time', 'must not be before start_time');
  const size = request.window_size;
  const counted = withinEventTime({ start, end });
  if (
    size &&
    size !== 'MONTH' &&
    counted.end - counted.start > MOST_WINDOWS * WINDOW_LENGTHS_MS[size]
  ) {
    throw invalidField('window_size', `divides the range into more than ${MOST_WINDOWS} windows`);
  }
  return { start, end };
}

/** An external id needs no customer, since events may come first. With no id, it is everyone. */
export async function customersOfRequest(
  catalog: Catalog,
  sql: Sql,
  environmentId: string,
  request: { readonly customer_id?: string | null; readonly external_customer_id?: string | null },
): Promise<string[] | 'all'> {
  const externalId = request.external_customer_id ?? undefined;
  if (!request.customer_id) return externalId === undefined ? 'all' : [externalId];
  const reference = { id: request.customer_id, externalId };
  return [(await catalog.requireCustomer(sql, environmentId, reference)).externalId];
}
