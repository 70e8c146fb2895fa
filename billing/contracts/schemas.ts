import { z } from 'zod';
import { termField } from '../../catalog/prices/terms.js';
import { DAY_MS, SECOND_MS } from '../../core/clock.js';
import {
  booleanField,
  choiceField,
  metadataField,
  nameField,
  timestampField,
} from '../../platform/http/fields.js';
import { clearable, descriptionField, optionalName } from '../../platform/http/record-fields.js';
import {
  lineRequestSchema,
  MOST_LINES,
  optionalInstant,
} from '../../subscriptions/http/line-schemas.js';
import { versionField } from '../../subscriptions/http/routes.js';
import { agreementSchema } from '../../subscriptions/http/schemas.js';
import { RENEWAL_POLICIES } from '../../subscriptions/model/subscription.js';

export const PRORATION_POLICIES = ['actual_days', 'seconds', 'none'] as const;

export const linkField = clearable(
  z.url({ protocol: /^https?$/, error: 'must be an http or https URL' }).max(2083),
);

/** Other vendors end a contract on the last second of its last day, which means the next midnight. */
export const endField = clearable(
  timestampField.transform((instant) => {
    const untilMidnight = DAY_MS - (instant % DAY_MS);
    return untilMidnight <= SECOND_MS ? instant + untilMidnight : instant;
  }),
).describe('Excluded. 23:59:59 UTC is read as the midnight after it');

/** What a contract's request has beside a subscription's, and its own words for the same things. */
const contractFields = {
  name: optionalName,
  description: descriptionField,
  tags: z.array(nameField).max(50).nullish(),
  contract_link: linkField,
  custom_attributes: metadataField.nullish().describe('The same as `metadata`'),
  renewal_policy: clearable(choiceField(RENEWAL_POLICIES)),
  renewal_reminder_date: optionalInstant.describe('Set from the end date, unless given'),
  end_date: endField,
  billing_term: clearable(termField).describe('The same as `billing_period`'),
  anchor_date: optionalInstant.describe('The same as `billing_anchor`'),
  first_bill_date: optionalInstant.describe('For every fixed line that names none'),
  proration_policy: clearable(choiceField(PRORATION_POLICIES)).describe(
    '`actual_days` unless given',
  ),
  invoice_payer_customer_id: optionalName.describe('The same as `invoicing_customer_id`'),
  bill_parent_customer: booleanField.nullish(),
};

export const createContractSchema = agreementSchema.extend({
  ...contractFields,
  status: clearable(choiceField(['draft', 'active'])).describe('`draft` unless given'),
});
export type ContractRequest = z.output<typeof createContractSchema>;

export const editContractSchema = agreementSchema
  .pick({
    customer_id: true,
    currency: true,
    start_date: true,
    billing_period: true,
    billing_anchor: true,
    is_last_day_of_month: true,
    timezone: true,
    lookup_key: true,
    metadata: true,
    payment_terms: true,
    business_entity_id: true,
    invoicing_customer_id: true,
  })
  .extend({
    ...contractFields,
    line_items: z
      .array(lineRequestSchema.extend({ id: optionalName }))
      .max(MOST_LINES)
      .nullish()
      .describe('One with an `id` edits that line, and one without is added'),
    remove_line_item_ids: z
      .array(nameField)
      .max(MOST_LINES)
      .nullish()
      .describe('Removed from a draft, and ended on an active contract'),
    effective_from: optionalInstant.describe('When changes to lines apply. Now, unless given'),
    status: z.never({ error: 'changes through /activate, /pause, /resume and /end' }).optional(),
    version: versionField,
  });
export type ContractEdit = z.output<typeof editContractSchema>;
