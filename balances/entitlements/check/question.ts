import { z } from 'zod';
import type { Decimal } from '../../../core/decimal.js';
import { invalidField } from '../../../core/errors.js';
import { nameField, nonNegativeDecimalField } from '../../../platform/http/fields.js';
import { currencyField } from '../../../platform/http/record-fields.js';
import { parseMaxAge, parseQuery, validateInput } from '../../../platform/http/request-input.js';

const DEFAULT_MAX_AGE_SECONDS = 5;

export const checkQuerySchema = z.object({
  external_customer_id: nameField,
  feature: nameField.optional().describe("A feature's lookup key or id. Absent: the wallet"),
  quantity: nonNegativeDecimalField
    .optional()
    .describe('Units of the feature, 1 unless given. For the wallet, an amount of its currency'),
  currency: currencyField.optional().describe('Which wallet, for a customer who has several'),
});

export interface Question {
  readonly externalId: string;
  readonly feature: string | undefined;
  /** A number only when it is whole, and small enough to be exact. */
  readonly quantity: number | Decimal | undefined;
  readonly currency: string | undefined;
  readonly maxAgeSeconds: number;
}

/** Names that need no decoding, in the documented order, with whole numbers. */
const USUAL_QUERY =
  /^external_customer_id=([\w.~:@-]{1,256})(?:&feature=([\w.~:@-]{1,256}))?(?:&quantity=(\d{1,15}))?(?:&max_age=(\d{1,7}))?$/;

export function readQuestion(queryString: string, maxLive: string | undefined): Question {
  const usual = USUAL_QUERY.exec(queryString);
  if (usual === null) return readAnyQuestion(queryString, maxLive);
  return {
    externalId: usual[1] as string,
    feature: usual[2],
    quantity: usual[3] === undefined ? undefined : Number(usual[3]),
    currency: undefined,
    maxAgeSeconds:
      usual[4] === undefined
        ? (parseMaxAge(undefined, maxLive) ?? DEFAULT_MAX_AGE_SECONDS)
        : Number(usual[4]),
  };
}

function readAnyQuestion(queryString: string, maxLive: string | undefined): Question {
  // Read as absent, an empty feature would turn the question into one about the wallet.
  if (/(?:^|&)feature=?(?:&|$)/.test(queryString))
    throw invalidField('feature', 'must not be empty');
  const given = parseQuery(queryString);
  const { query } = validateInput({ query: checkQuerySchema }, given, undefined) as {
    query: z.output<typeof checkQuerySchema>;
  };
  return {
    externalId: query.external_customer_id,
    feature: query.feature,
    quantity: query.quantity,
    currency: query.currency,
    maxAgeSeconds: parseMaxAge(given.max_age, maxLive) ?? DEFAULT_MAX_AGE_SECONDS,
  };
}
