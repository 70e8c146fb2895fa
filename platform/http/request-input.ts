import { isUtf8 } from 'node:buffer';
import { isSafeNumber, parse } from 'lossless-json';
import type { z } from 'zod';
import { ApiError, type FieldProblem, invalidField, invalidFields } from '../../core/errors.js';

const MAX_NESTING = 16;
const MAX_PROBLEMS = 100;
const MAX_AGE_SECONDS = 365 * 24 * 3600;
const UNSTORABLE_TEXT = /[\0\p{Surrogate}]/u;
const UNSTORABLE_PROBLEM = 'must not hold NUL or half of a surrogate pair';

type Path = readonly PropertyKey[];

/** JSON in which a number that a float would change is kept as its text. */
export function parseJsonBody(body: Buffer): unknown {
  if (!isUtf8(body)) throw new ApiError('validation_error', 'The body must be UTF-8');
  const text = body.toString().trim();
  if (text === '') return {};
  let value: unknown;
  try {
    value = parse(text, null, (digits) => (isSafeNumber(digits) ? Number(digits) : digits));
  } catch (error) {
    if (error instanceof RangeError) throw tooDeep([]);
    const reason = (error as Error).message.slice(0, 200);
    throw new ApiError('validation_error', `The body is not valid JSON: ${reason}`);
  }
  checkStorable(value, []);
  return value ?? {};
}

function checkStorable(value: unknown, path: PropertyKey[]): void {
  if (typeof value === 'string' && UNSTORABLE_TEXT.test(value)) {
    throw invalidField(formatPath(path), UNSTORABLE_PROBLEM);
  }
  if (typeof value !== 'object' || value === null) return;
  if (path.length >= MAX_NESTING) throw tooDeep(path);
  const isList = Array.isArray(value);
  if (Object.hasOwn(value, '__proto__')) {
    throw invalidField(formatPath([...path, '__proto__']), 'is not allowed as a name');
  }
  for (const [name, member] of isList ? value.entries() : Object.entries(value)) {
    checkStorable(name, path);
    path.push(name);
    checkStorable(member, path);
    path.pop();
  }
}

function tooDeep(path: Path): ApiError {
  return invalidField(formatPath(path), `The body nests deeper than ${MAX_NESTING} levels`);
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
export function validateInput(
  schemas: { readonly query?: z.ZodType; readonly body?: z.ZodType },
  query: unknown,
  body: unknown,
): { query: unknown; body: unknown } {
  const problems: FieldProblem[] = [];
  const valid = {
    query: schemas.query && validate(schemas.query, query, problems),
    body: schemas.body && validate(schemas.body, body, problems),
  };
  if (problems.length > 0) throw invalidFields(problems.slice(0, MAX_PROBLEMS));
  return valid;
}

/** Checks a part of a request that its route has passed on as it was sent. */
export function validateBody<Value>(schema: z.ZodType<Value>, given: unknown): Value {
  return validateInput({ body: schema }, undefined, given).body as Value;
}

const PARSE_OPTIONS: z.core.ParseContext<z.core.$ZodIssue> = {
  error: (issue) => {
    if (issue.input === undefined) return 'is required';
    return issue.code === 'invalid_type' ? `must be ${describeType(issue.expected)}` : undefined;
  },
};

function describeType(type: string): string {
  const names: Record<string, string> = { record: 'an object', int: 'a whole number' };
  return names[type] ?? `${/^[aeiou]/.test(type) ? 'an' : 'a'} ${type}`;
}

function validate(schema: z.ZodType, input: unknown, problems: FieldProblem[]): unknown {
  let result = schema.safeParse(input, PARSE_OPTIONS);
  // Many clients write null for a field they leave out.
  if (result.error?.issues.filter(({ path }) => removeNull(input, path)).length) {
    result = schema.safeParse(input, PARSE_OPTIONS);
  }
  for (const { path, message } of result.error?.issues ?? []) {
    problems.push({ path: formatPath(path), message });
  }
  return result.data;
}

function removeNull(input: unknown, path: Path): boolean {
  type Members = Record<PropertyKey, unknown> | undefined;
  const name = path.at(-1);
  const holder = path.slice(0, -1).reduce((at, step) => at?.[step] as Members, input as Members);
  return typeof name === 'string' && holder?.[name] === null && delete holder[name];
}

function formatPath(path: Path): string {
  return path
    .map((step, index) =>
      typeof step === 'number' ? `[${step}]` : `${index > 0 ? '.' : ''}${String(step)}`,
    )
    .join('');
}
