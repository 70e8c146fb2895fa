import { z } from 'zod';
import { isTimeZone } from '../../core/calendar/zone.js';
import { isCurrency } from '../../core/currency.js';
import { parseSoftDate, SOFT_DATE_FORMS } from '../../core/soft-dates.js';
import { nameField } from './fields.js';

/** An optional field. Clients spell "none" as null or as empty text, and both arrive as null. */
export function clearable<Value>(field: z.ZodType<Value>): z.ZodOptional<z.ZodType<Value | null>> {
  return z.preprocess((input) => (input === '' ? null : input), field.nullable()).optional();
}

/** What a clearable field leaves behind: absent keeps the current value, and null removes it. */
export function patched<Value>(
  current: Value | undefined,
  given: Value | null | undefined,
): Value | undefined {
  return given === undefined ? current : (given ?? undefined);
}

export const optionalName = clearable(nameField);
export const descriptionField = clearable(z.string().max(4096));

/** An id that the caller chooses. It has to be usable in a path and in a list joined by commas. */
export const chosenIdField = clearable(
  z.string().regex(/^\w[\w.-]{0,49}$/, 'must be 1 to 50 letters, digits, dots, dashes or _'),
);

export const currencyField = z
  .string()
  .trim()
  .toLowerCase()
  .refine(isCurrency, 'must be an ISO 4217 code, such as usd');

export const timeZoneField = z
  .string()
  .refine(isTimeZone, 'must be an IANA time zone, such as Europe/Paris');

export const softDateField = z
  .string()
  .refine((text) => parseSoftDate(text) !== undefined, `must be ${SOFT_DATE_FORMS}`);

/** Days to pay: `30`, `30 NET`, `30_NET` or `NET 30`. */
export const paymentTermsField = z
  .union([z.string(), z.number()])
  .transform((given) => /^(?:NET[ _]?)?(\d{1,3})(?:[ _]?NET)?$/i.exec(String(given))?.[1])
  .refine((days) => days !== undefined, 'must be a number of days, as in 30 NET')
  .transform(Number);

/** A Flexprice field that would change a bill, and so is refused and never ignored. */
export function unsupportedField(advice: string): z.ZodOptional<z.ZodType<unknown>> {
  const isEmpty = (value: unknown): boolean =>
    !value || (typeof value === 'object' && Object.keys(value).length === 0);
  return z
    .unknown()
    .refine(isEmpty, `is not supported: ${advice}`)
    .optional()
    .describe(`Not supported: ${advice}`);
}

export function bulkOf<Item>(item: z.ZodType<Item>): z.ZodType<{ items: Item[] }> {
  return z.object({ items: z.array(item).min(1).max(100) });
}
