import { z } from 'zod';
import { OperatorError } from '../core/errors.js';

export type Variables = Readonly<Record<string, string | undefined>>;

/** Reads the settings that a schema names. An empty variable counts as unset. */
export function readSettings<Schema extends z.ZodObject>(
  schema: Schema,
  variables: Variables,
): z.output<Schema> {
  const given = Object.keys(schema.shape).map((name) => [
    name,
    variables[name]?.trim() || undefined,
  ]);
  const result = schema.safeParse(Object.fromEntries(given));
  if (result.success) return result.data;
  const problems = result.error.issues.map((issue) => `${issue.path.join('.')} ${issue.message}`);
  throw new OperatorError(`Bad setting: ${problems.join('; ')}`);
}

export function wholeNumberSetting(least: number, most: number): z.ZodType<number, unknown> {
  const error = `must be a whole number from ${least} to ${most}`;
  return z.coerce.number({ error }).int({ error }).min(least, { error }).max(most, { error });
}

export const switchSetting: z.ZodType<boolean, string> = z.stringbool({
  error: 'must be true or false',
});
