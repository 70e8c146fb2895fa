import { z } from 'zod';
import { fromWallTime, toWallTime, UTC } from '../../core/calendar/zone.js';
import { DAY_MS } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { mapYielding } from '../../core/map-yielding.js';
import { parseSoftDate, type SoftDate, softDateBoundary, WEEKDAYS } from '../../core/soft-dates.js';
import { choiceField, timestampField, wholeNumberField } from '../../platform/http/fields.js';
import { softDateField, timeZoneField } from '../../platform/http/record-fields.js';
import { type Route, readRoute } from '../../platform/http/route.js';
import { type ContractContext, TAG } from './context.js';

const YEAR_10000 = Date.UTC(10_000, 0);

export function softDateRoute({ weekStart, platform }: ContractContext): Route {
  return readRoute({
    tag: TAG,
    scope: 'read',
    method: 'POST',
    path: '/v1/soft-dates/preview',
    operationId: 'previewSoftDate',
    summary: 'List the dates that a soft date gives after a start date',
    body: z.object({
      definition: softDateField,
      start_date: timestampField.optional().describe('Today, unless given'),
      count: wholeNumberField(1, 1000).default(12),
      week_start: choiceField(WEEKDAYS).optional(),
      timezone: timeZoneField.default(UTC),
    }),
    response: z.object({ definition: z.string(), dates: z.array(z.iso.date()) }),
    async handle({ body }) {
      const { start_date: given = platform.clock.now(), timezone: zone } = body;
      const softDate = parseSoftDate(body.definition, body.week_start ?? weekStart) as SoftDate;
      // A date alone arrives as midnight in UTC, and means that day wherever it is.
      const start = given % DAY_MS === 0 ? fromWallTime(given, zone) : given;
      const dates = await mapYielding(Array(body.count).keys(), (index) => {
        const day = toWallTime(softDateBoundary(softDate, start, zone, index + 1), zone);
        if (day >= YEAR_10000) throw invalidField('count', 'must not lead past the year 9999');
        return new Date(day).toISOString().slice(0, 10);
      });
      return { definition: softDate.definition, dates };
    },
  });
}
