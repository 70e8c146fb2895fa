import { z } from 'zod';
import { choiceField, timestampField } from '../../platform/http/fields.js';
import { queryString } from '../../sdk/request.js';
import { callServer } from '../../sdk/transport.js';
import { nextFile, type PageReader } from '../../usage/export/export-file.js';
import { EXPORT_FORMATS, LAYOUTS } from '../../usage/export/formats.js';
import { clientSettings, explainServerFailure } from '../client-settings.js';
import type { Command } from '../command.js';
import { readFlags } from '../read-flags.js';
import { openDestination } from './destination.js';

const flagsSchema = z.object({
  to: z.string().optional(),
  format: choiceField(EXPORT_FORMATS, { ndjson: 'jsonl' }).default('csv'),
  start: timestampField.optional(),
  end: timestampField.optional(),
  customer: z.string().optional(),
  'event-name': z.string().optional(),
});

export const exportCommand: Command = {
  help: `Usage: meterline export [--to FOLDER | --to s3://BUCKET/PREFIX] [--format csv|jsonl]
                        [--start TIME] [--end TIME] [--customer EXTERNAL_ID] [--event-name NAME]

Writes the events of METERLINE_URL, each with its customer, meters and quantities, to standard
output or as files of about 32 MB. --end is excluded. It needs a read key in METERLINE_API_KEY.
For an export every hour, set METERLINE_EXPORT_TO on the server.`,
  options: Object.fromEntries(
    Object.keys(flagsSchema.shape).map((name) => [name, { type: 'string' }]),
  ),
  async run({ options, variables }): Promise<number> {
    const { to, format, start, end, ...only } = readFlags(flagsSchema, options);
    const settings = clientSettings(variables);
    const save = to === undefined ? undefined : openDestination(to, variables);
    const filter = {
      start_time: start && new Date(start),
      end_time: end && new Date(end),
      external_customer_id: only.customer,
      event_name: only['event-name'],
    };
    const read: PageReader = (cursor) => {
      const query = queryString({ ...filter, cursor, max_age: cursor ? undefined : 0 });
      const call = { method: 'GET', path: `/v1/events/arrivals${query}`, retries: 4, asText: true };
      return callServer(settings, call).then(String, (error: unknown) => {
        throw explainServerFailure(settings, error);
      });
    };
    const { header } = LAYOUTS[format];
    const stamp = new Date().toISOString().replace(/[-:.]/g, '');
    let [events, files] = [0, 0];
    for (let cursor: string | undefined, more = true; more; files++) {
      const file = await nextFile(read, format, cursor);
      const name = `usage-${stamp}-${String(files + 1).padStart(4, '0')}.${format}`;
      if (save) await save(name, header + file.text);
      else if (!(await print((files === 0 ? header : '') + file.text))) return 1;
      [cursor, more, events] = [file.cursor, file.hasMore, events + file.events];
    }
    console.error(`Exported ${events.toLocaleString('en')} events${to ? ` to ${to}` : ''}.`);
    return 0;
  },
};

/** False once the reader has gone, or the disk is full. */
function print(text: string): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}
