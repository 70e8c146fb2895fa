import { z } from 'zod';
import { WEEKDAYS } from '../core/soft-dates.js';
import { choiceField } from '../platform/http/fields.js';

export const subscriptionSettings = z.object({
  METERLINE_WEEK_START: choiceField(WEEKDAYS)
    .default('monday')
    .describe('The first day of the week in soft dates, where a request names none'),
});
