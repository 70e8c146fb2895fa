import { z } from 'zod';
import {
  choiceField,
  nameField,
  timestampField,
  timestampText,
  wholeNumberField,
} from '../../platform/http/fields.js';
import { clearable, optionalName } from '../../platform/http/record-fields.js';
import { filtersField, MOST_FILTERS, rangeFields } from '../queries/usage-fields.js';
import { explanationResponse } from './explain-event.js';
import { eventResponse } from './present-event.js';
import { PAGE_EVENTS } from './scan-events.js';

const identityFields = { external_customer_id: optionalName, event_name: optionalName };

/** It holds an event's three names, in each of which every character may be escaped. */
const pageKeyField = clearable(z.string().max(8192));

const listRequest = z.object({
  ...identityFields,
  ...rangeFields,
  event_id: optionalName.describe('With this and no times, every time is searched'),
  source: optionalName,
  sort: clearable(choiceField(['timestamp', 'event_name'])),
  order: clearable(choiceField(['asc', 'desc'])),
  page_size: wholeNumberField(0, 1000).optional().describe('Default: 50'),
  offset: wholeNumberField(0, 1_000_000).default(0),
  iter_first_key: pageKeyField.describe('Gives the page before the one with this key'),
  iter_last_key: pageKeyField.describe('Gives the page after the one with this key'),
});
export const listBody = listRequest.extend({ property_filters: filtersField });
export const listQuery = listRequest.extend({
  property_filters: z
    .string()
    .max(16_384)
    .refine(
      (text) => text.split(';').length <= MOST_FILTERS,
      `must have at most ${MOST_FILTERS} keys`,
    )
    .regex(/^[^:;]+:[^;]+(;[^:;]+:[^;]+)*$/, 'must look like region:eu,us;tier:gold')
    .optional()
    .transform((text) =>
      (text?.split(';') ?? []).map((filter) => {
        const [key = '', ...values] = filter.split(':');
        return { key, values: values.join(':').split(',') };
      }),
    ),
});
export const listResponse = z.object({
  events: z.array(eventResponse),
  has_more: z.boolean(),
  total_count: z.int(),
  offset: z.int(),
  iter_first_key: z.string().optional(),
  iter_last_key: z.string().optional(),
  as_of: timestampText,
});

export const lookupQuery = z.object(identityFields);
export const lookupByQuery = lookupQuery.extend({ id: nameField });
export const lookupResponse = explanationResponse.extend({
  event: eventResponse,
  has_other_matches: z.boolean().describe('Other customers or event names have used this id too'),
});

export const arrivalsQuery = z.object({
  ...identityFields,
  start_time: timestampField.optional(),
  end_time: timestampField.optional(),
  cursor: z.string().max(4096).optional(),
  limit: wholeNumberField(1, PAGE_EVENTS).default(1000),
});
export const arrivalsResponse = z.object({
  events: z.array(eventResponse),
  next_cursor: z.string(),
  has_more: z.boolean(),
});
