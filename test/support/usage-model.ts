import { Decimal as DecimalJs } from 'decimal.js';
import { DateTime } from 'luxon';

/** A naive model of metering, written from the docs. It shares no code with the product. */
const Big = DecimalJs.clone({ precision: 80, toExpNeg: -80, toExpPos: 80 });

export interface ModelEvent {
  event_id: string;
  event_name: string;
  external_customer_id: string;
  timestamp: number;
  source?: string;
  properties: Record<string, string | number | boolean | undefined>;
}

export interface ModelMeter {
  event_name: string;
  aggregation: {
    type: string;
    field?: string;
    multiplier?: string;
    bucket_size?: string;
    group_by?: string;
  };
  filters?: { key: string; values: string[] }[];
  reset_usage?: string;
}

export interface ModelRange {
  start: number;
  end: number;
}

const MINUTES: Record<string, number> = { MINUTE: 1, '15MIN': 15, '30MIN': 30, HOUR: 60 };
const HOURS: Record<string, number> = { '3HOUR': 3, '6HOUR': 6, '12HOUR': 12, DAY: 24 };

function modelWindow(size: string, zone: string, instant: number): ModelRange {
  const local = DateTime.fromMillis(instant, { zone });
  if (size in MINUTES) {
    const length = MINUTES[size] * 60_000;
    const start =
      instant - ((local.minute * 60_000 + local.second * 1000 + local.millisecond) % length);
    return { start, end: start + length };
  }
  const day = local.startOf('day');
  const between = (start: DateTime, end: DateTime) => ({ start: +start, end: +end });
  if (size in HOURS) {
    const hour = local.hour - (local.hour % HOURS[size]);
    const next = hour + HOURS[size];
    return between(
      day.set({ hour }),
      next === 24 ? day.plus({ days: 1 }) : day.set({ hour: next }),
    );
  }
  if (size === 'MONTH')
    return between(day.startOf('month'), day.startOf('month').plus({ months: 1 }));
  const sunday = day.minus({ days: local.weekday % 7 });
  return between(sunday, sunday.plus({ days: 7 }));
}

/** Of events in order of arrival, those that the meter counts. */
export function countedBy(meter: ModelMeter, events: ModelEvent[]) {
  const { type, field = '' } = meter.aggregation;
  return events.filter(({ event_name, properties }) => {
    const value = properties[field];
    const matches = (meter.filters ?? []).every(
      ({ key, values }) =>
        properties[key] !== undefined && values.includes(String(properties[key])),
    );
    if (event_name !== meter.event_name || !matches) return false;
    if (type === 'COUNT') return true;
    return type === 'COUNT_UNIQUE' ? value !== undefined : /^-?\d+(\.\d+)?$/.test(String(value));
  });
}

/** The meter's value over exactly these counted events. */
export function modelValue(
  meter: ModelMeter,
  events: ModelEvent[],
  range: ModelRange,
  zone: string,
) {
  const { bucket_size: size, group_by: group } = meter.aggregation;
  const buckets = new Map<string, ModelEvent[]>();
  for (const event of events) {
    const start = size && modelWindow(size, zone, event.timestamp).start;
    const key = `${start} ${group && (event.properties[group] ?? '')}`;
    buckets.set(key, [...(buckets.get(key) ?? []), event]);
  }
  const values = [...buckets.values()].map((own) => aggregate(meter, own, range));
  return {
    value: Big.max(0, Big.sum(0, ...values))
      .abs()
      .toString(),
    events: events.length,
  };
}

/** The value of each window that holds events, by its start within the range. */
export function modelWindows(
  meter: ModelMeter,
  events: ModelEvent[],
  range: ModelRange,
  zone: string,
  size: string,
) {
  const windows = new Map<number, ModelRange>();
  const own = events.filter(({ timestamp }) => timestamp >= range.start);
  for (const { timestamp } of own) {
    const { start, end } = modelWindow(size, zone, timestamp);
    windows.set(start, { start: Math.max(start, range.start), end: Math.min(end, range.end) });
  }
  return [...windows.values()]
    .sort((one, other) => one.start - other.start)
    .map((window) => {
      const inside = own.filter(
        ({ timestamp }) => timestamp >= window.start && timestamp < window.end,
      );
      return { start: window.start, ...modelValue(meter, inside, window, zone) };
    });
}

function aggregate({ aggregation }: ModelMeter, events: ModelEvent[], { start, end }: ModelRange) {
  const { type, field = '', multiplier = 1 } = aggregation;
  if (type === 'COUNT') return new Big(events.length);
  const texts = events.map(({ properties }) => String(properties[field]));
  if (type === 'COUNT_UNIQUE') return new Big(new Set(texts).size);
  const values = texts.map((text) => new Big(text).times(multiplier));
  const rounded = (value: DecimalJs) => value.toDecimalPlaces(12, Big.ROUND_HALF_EVEN);
  if (type === 'MAX') return Big.max(...values);
  if (type === 'AVG') return rounded(Big.sum(...values).div(values.length));
  if (type === 'LATEST') {
    const latest = Math.max(...events.map(({ timestamp }) => timestamp));
    return values[events.findLastIndex(({ timestamp }) => timestamp === latest)];
  }
  if (type !== 'WEIGHTED_SUM') return Big.sum(...values);
  const weighted = values.map((value, at) =>
    value.times(end - Math.max(start, events[at].timestamp)),
  );
  return rounded(Big.sum(...weighted).div(end - start));
}
