import type { z } from 'zod';
import { OperatorError } from '../core/errors.js';
import type { Invocation } from './command.js';

export function readFlags<Flags>(schema: z.ZodType<Flags>, options: Invocation['options']): Flags {
  const { data, error } = schema.safeParse(options);
  if (error === undefined) return data;
  const problems = error.issues.map(({ path, message }) => `--${String(path[0])} ${message}`);
  throw new OperatorError(problems.join('; '));
}
