import { z } from 'zod';
import {
  BILLING_PERIOD_SPELLINGS,
  BILLING_PERIODS,
  type Interval,
} from '../../core/calendar/cycle.js';
import { invalidField } from '../../core/errors.js';
import { parseSoftDate, SOFT_DATE_FORMS, type Weekday } from '../../core/soft-dates.js';
import { choiceField } from '../../platform/http/fields.js';
import type { Term } from '../../rater/ratable.js';
import type { Price } from './price.js';

const periodField = choiceField(BILLING_PERIODS, BILLING_PERIOD_SPELLINGS);

const TERM_FORMS = `one of ${BILLING_PERIODS.join(', ')}, or a soft date: ${SOFT_DATE_FORMS}`;

/** A period's name or a soft date. `readTerm` makes a term of it. */
export const termField = z
  .string({ error: `must be ${TERM_FORMS}` })
  .refine(
    (text) => periodField.safeParse(text).success || parseSoftDate(text) !== undefined,
    `must be ${TERM_FORMS}`,
  );

export function readTerm(text: string, weekStart: Weekday | undefined, count = 1): Term {
  const period = periodField.safeParse(text).data;
  if (period !== undefined) return { period, count };
  const softDate = parseSoftDate(text, weekStart);
  if (softDate === undefined) throw new RangeError(`${text} is not a term`);
  if (count !== 1) throw invalidField('billing_period_count', 'must be 1 with a soft date');
  return softDate;
}

/** Undefined for a one-off price. */
export function intervalOfPrice({
  billingPeriod,
  billingPeriodCount,
}: Price): Interval | undefined {
  return billingPeriod === 'ONETIME'
    ? undefined
    : { period: billingPeriod, count: billingPeriodCount };
}
