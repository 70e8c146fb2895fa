import { ApiError } from '../../core/errors.js';
import { parseSingleEvent } from '../../ingest/body-parser.js';
import { MeterlineError } from '../../sdk/errors.js';
import { sendBatch } from '../../sdk/events/send-batch.js';
import type { Settings } from '../../sdk/options.js';
import { request } from '../../sdk/request.js';
import { explainServerFailure } from '../client-settings.js';
import { foldName } from './row.js';

const RETRIES = 6;
const METERS_PER_PAGE = 1000;

/** Takes events as JSON, and answers why it refused any, by position. */
export type Sink = (events: readonly string[]) => Promise<Map<number, { message: string }>>;

export function serverSink(settings: Settings): Sink {
  const never = new AbortController().signal;
  return (events) =>
    sendBatch(settings, events, RETRIES, never).catch((error: unknown) => {
      throw explainServerFailure(settings, error, '. Run the import again: no row counts twice');
    });
}

/** Checks events with the gateway's own parser, and sends nothing. */
export const dryRunSink: Sink = async (events) => {
  const refusals = new Map<number, ApiError>();
  for (const [index, event] of events.entries()) {
    try {
      parseSingleEvent(Buffer.from(event), Date.now(), String);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      refusals.set(index, error);
    }
  }
  return refusals;
};

interface Meter {
  readonly aggregation: { readonly field?: string; readonly group_by?: string };
  readonly filters?: readonly { readonly key: string }[];
}

/** By folded name, the properties that meters read, where they agree on the spelling. */
export async function meterProperties(settings: Settings): Promise<Map<string, string>> {
  const spellings = new Map<string, Set<string>>();
  try {
    for (let offset = 0, more = true; more; offset += METERS_PER_PAGE) {
      const query = { limit: METERS_PER_PAGE, offset };
      const { items } = (await request(settings, 'GET /v1/meters', { query })) as {
        items: Meter[];
      };
      for (const { aggregation, filters = [] } of items) {
        for (const name of [
          aggregation.field,
          aggregation.group_by,
          ...filters.map((f) => f.key),
        ]) {
          if (name)
            spellings.set(foldName(name), (spellings.get(foldName(name)) ?? new Set()).add(name));
        }
      }
      more = items.length === METERS_PER_PAGE;
    }
  } catch (error) {
    // An ingest key may not read meters, and then columns keep their own spelling.
    const mayNotRead = error instanceof MeterlineError && error.status === 403;
    if (!mayNotRead) throw explainServerFailure(settings, error);
  }
  const agreed = [...spellings].filter(([, names]) => names.size === 1);
  return new Map(agreed.map(([folded, [name = '']]) => [folded, name]));
}
