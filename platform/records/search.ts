import { z } from 'zod';
import { type FieldProblem, invalidFields } from '../../core/errors.js';
import { mapYielding } from '../../core/map-yielding.js';
import {
  booleanField,
  choiceField,
  decimalField,
  listField,
  timestampField,
} from '../http/fields.js';
import { pageFields, selectPage } from '../http/pagination.js';
import type { ColumnType } from '../postgres/columns.js';
import {
  type Condition,
  containing,
  joinConditions,
  toDate,
  where,
} from '../postgres/conditions.js';
import type { Sql } from '../postgres/database.js';

/** Rows that can be searched. They have `id`, `environment_id` and `created_at` columns. */
export interface SearchSource {
  /** A table, or a subquery with an alias. */
  readonly from: string;
  /** What callers may filter and sort by, beside `id` and `created_at`. Each names a column. */
  readonly columns: Readonly<Record<string, ColumnType>>;
  /** The rows have a `metadata` object, whose keys are searched as `metadata.<key>`. */
  readonly hasMetadata?: boolean;
  /** What is loaded with each row, and counts toward the size of a page. See `selectPage`. */
  readonly shownWith?: readonly string[];
}

const scalar = z.union([z.string(), z.number(), z.boolean()]).transform(String);

const OPERATORS = {
  eq: '= ?',
  neq: 'IS DISTINCT FROM ?',
  gt: '> ?',
  gte: '>= ?',
  lt: '< ?',
  lte: '<= ?',
  after: '> ?',
  before: '< ?',
  in: '= ANY(?)',
  not_in: '= ANY(?) IS NOT TRUE',
  contains: 'ILIKE ?',
  not_contains: 'ILIKE ? IS NOT TRUE',
} as const;

const MOST_FILTER_VALUES = 10_000;

const filterSchema = z.object({
  field: z.string(),
  operator: choiceField(Object.keys(OPERATORS) as (keyof typeof OPERATORS)[]),
  data_type: choiceField(['string', 'number', 'date', 'array', 'boolean']).optional(),
  value: z.object({
    string: scalar.optional(),
    number: scalar.optional(),
    boolean: scalar.optional(),
    date: scalar.optional(),
    array: z.array(scalar).max(1000).optional(),
  }),
});

const sortSchema = z.object({
  field: z.string(),
  direction: choiceField(['asc', 'desc']).optional(),
});

/** What every search takes. Extend it with the entity's own fields. */
export const searchSchema = z.object({
  ...pageFields,
  sort: z
    .union([z.string(), z.array(sortSchema).max(10)], {
      error: 'must be a field, or a list of at most 10 with their directions',
    })
    .optional(),
  filters: z
    .array(filterSchema)
    .max(50)
    .refine(
      (filters) => filters.flatMap(({ value }) => value.array ?? []).length <= MOST_FILTER_VALUES,
      `must list at most ${MOST_FILTER_VALUES} values in all`,
    )
    .optional(),
  start_time: timestampField.optional().describe('Created at or after'),
  end_time: timestampField.optional().describe('Created before'),
  expand: listField(z.string()).optional(),
});
export type SearchRequest = z.output<typeof searchSchema>;

/** One page of whole rows, and how many rows match in all. */
export async function search<Row extends object>(
  sql: Sql,
  source: SearchSource,
  environmentId: string,
  request: SearchRequest,
  conditions: readonly (Condition | undefined)[] = [],
): Promise<{ rows: Row[]; total: number }> {
  const problems: FieldProblem[] = [];
  const filters = await mapYielding(request.filters ?? [], (filter, index) =>
    filterCondition(source, filter, (field, message) => {
      problems.push({ path: `filters[${index}].${field}`, message });
    }),
  );
  const order = orderBy(source, request, problems);
  if (problems.length > 0) throw invalidFields(problems);
  const { text, values } = joinConditions([
    where`environment_id = ${environmentId}`,
    where`created_at >= ${toDate(request.start_time)}`,
    where`created_at < ${toDate(request.end_time)}`,
    ...conditions,
    ...filters,
  ]);
  const matching = `FROM ${source.from} WHERE ${text}`;
  const page = `SELECT * ${matching} ORDER BY ${order} LIMIT $${values.length + 1} OFFSET $${values.length + 2}`;
  const rows = await selectPage<Row>(
    sql,
    page,
    [...values, request.limit, request.offset],
    source.shownWith,
  );
  const [count] = await sql.query<{ total: number }>(`SELECT count(*) total ${matching}`, values);
  return { rows, total: count?.total ?? 0 };
}

const VALUE_READERS: Readonly<Record<ColumnType, z.ZodType<unknown>>> = {
  text: z.string(),
  number: decimalField.transform(String),
  time: timestampField.transform(toDate),
  boolean: booleanField,
};

function filterCondition(
  source: SearchSource,
  { field, operator, value }: z.output<typeof filterSchema>,
  refuse: (field: string, message: string) => undefined,
): Condition | undefined {
  const key = source.hasMetadata ? /^metadata\.(.+)$/s.exec(field)?.[1] : undefined;
  const type = key === undefined ? columnsOf(source).get(field) : 'text';
  if (type === undefined) return refuse('field', mustNameColumn(source));
  const findsText = operator.endsWith('contains');
  if (findsText && type !== 'text') return refuse('operator', `needs text, and ${field} is not`);
  const takesList = operator === 'in' || operator === 'not_in';
  const single = value.string ?? value.number ?? value.date ?? value.boolean;
  const given = takesList ? value.array : single;
  if (given === undefined) {
    return refuse('value', `must hold ${takesList ? 'array' : 'string, number, date or boolean'}`);
  }
  const reader = takesList ? z.array(VALUE_READERS[type]) : VALUE_READERS[type];
  const read = reader.safeParse(given);
  if (!read.success) return refuse('value', read.error.issues[0]?.message ?? 'is not valid');
  const operand = findsText ? containing(String(given)) : read.data;
  const [before, after] = OPERATORS[operator].split('?');
  const column = type === 'number' ? `${field}::numeric` : field;
  return key === undefined
    ? { text: [`${column} ${before}`, `${after}`], values: [operand] }
    : { text: ['metadata ->> ', `::text ${before}`, `${after}`], values: [key, operand] };
}

function orderBy(source: SearchSource, request: SearchRequest, problems: FieldProblem[]): string {
  const { sort = [], order } = request;
  const asked: z.output<typeof sortSchema>[] = typeof sort === 'string' ? [{ field: sort }] : sort;
  const terms = asked.map(({ field, direction }, index) => {
    if (!columnsOf(source).has(field)) {
      const path = typeof sort === 'string' ? 'sort' : `sort[${index}].field`;
      problems.push({ path, message: mustNameColumn(source) });
    }
    return `${field} ${direction ?? order} NULLS LAST`;
  });
  return [...terms, `created_at ${order}`, `id ${order}`].join(', ');
}

function columnsOf(source: SearchSource): Map<string, ColumnType> {
  return new Map([['id', 'text'], ['created_at', 'time'], ...Object.entries(source.columns)]);
}

function mustNameColumn(source: SearchSource): string {
  return `must be one of ${[...columnsOf(source).keys()].join(', ')}`;
}
