import type { z } from 'zod';
import { type FieldProblem, invalidField, invalidFields } from '../../core/errors.js';
import { atOnce, runYielding, type Yielding } from '../../core/yielding.js';
import { UNSTORABLE_PROBLEM } from './field-path.js';
import { MOST_PROBLEMS, Validator } from './validator.js';

const MAX_AGE_SECONDS = 365 * 24 * 3600;

const requests = new Validator({ isBounded: true });
const storedRequests = new Validator({ isBounded: false });

interface Schemas {
  readonly query?: z.ZodType;
  readonly body?: z.ZodType;
}

interface Input {
  readonly query: unknown;
  readonly body: unknown;
}

/** A name that is repeated, or ends in `[]`, gives a list. An empty value counts as absent. */
export function parseQuery(queryString: string): Record<string, string | string[]> {
  const values = new Map<string, string[]>();
  const lists = new Set<string>();
  for (const [spelling, value] of new URLSearchParams(queryString)) {
    if (value === '') continue;
    const name = spelling.replace(/\[\]$/, '');
    if (value.includes('\0')) throw invalidField(name, UNSTORABLE_PROBLEM);
    const earlier = values.get(name);
    if (earlier !== undefined || name !== spelling) lists.add(name);
    if (earlier === undefined) values.set(name, [value]);
    else earlier.push(value);
  }
  return Object.fromEntries(
    [...values].map(([name, given]) => [name, lists.has(name) ? given : (given[0] as string)]),
  );
}

/** `max_age`, or else the header `x-max-live`. */
export function parseMaxAge(
  fromQuery: unknown,
  fromHeader: string | undefined,
): number | undefined {
  const given = fromQuery ?? (fromHeader || undefined);
  if (given === undefined) return undefined;
  if (typeof given === 'string' && /^\d+(\.\d+)?$/.test(given)) {
    return Math.min(Number(given), MAX_AGE_SECONDS);
  }
  const name = given === fromQuery ? 'max_age' : 'x-max-live';
  throw invalidField(name, 'must be a number of seconds, 0 or more');
}

/** Checks a query and a body together, so that one answer names every bad field. */
export function readInput(schemas: Schemas, query: unknown, body: unknown): Promise<Input> {
  return runYielding(validate(requests, schemas, { query, body }));
}

/** Checks a body, or a part of one that its route has passed on as it was sent. */
export async function readBody<Value>(schema: z.ZodType<Value>, given: unknown): Promise<Value> {
  return (await readInput({ body: schema }, undefined, given)).body as Value;
}

/** `readInput` without a pause, for a query: the size of a request's head bounds it. */
export function validateInput(schemas: Schemas, query: unknown, body: unknown): Input {
  return atOnce(validate(requests, schemas, { query, body }));
}

/** `readBody` without a pause, for a query or a small part of a body. */
export function validateBody<Value>(schema: z.ZodType<Value>, given: unknown): Value {
  return validateInput({ body: schema }, undefined, given).body as Value;
}

/** Reads a request that was accepted and kept, under whichever bounds held then. */
export function* storedBody<Value>(schema: z.ZodType<Value>, body: unknown): Yielding<Value> {
  const input = { query: undefined, body };
  return (yield* validate(storedRequests, { body: schema }, input)).body as Value;
}

function* validate(validator: Validator, schemas: Schemas, input: Input): Yielding<Input> {
  const problems: FieldProblem[] = [];
  const query = schemas.query && (yield* validator.check(schemas.query, input.query, problems));
  const body = schemas.body && (yield* validator.check(schemas.body, input.body, problems));
  if (problems.length > 0) throw invalidFields(problems.slice(0, MOST_PROBLEMS));
  return { query, body };
}
