import type { z } from 'zod';
import type { Decimal } from '../../../core/decimal.js';
import {
  booleanField,
  decimalField,
  listField,
  nameField,
  timestampField,
} from '../../../platform/http/fields.js';
import { type Balance, remainingOf } from './balance.js';

/** Text, an instant, a quantity, or nothing. */
export type Value = string | number | Decimal | undefined;

interface Column {
  readonly field: z.ZodType<Exclude<Value, undefined>>;
  readonly needsUsage?: boolean;
  of(balance: Balance): Value;
}

const text = (of: Column['of']): Column => ({ field: nameField, of });
const time = (of: Column['of']): Column => ({ field: timestampField, of });

/** What the list can be filtered and sorted by. */
export const COLUMNS = {
  id: text(({ id }) => id),
  name: text(({ feature }) => feature.name),
  entitlement: text(({ entitlement }) => entitlement.id),
  customer: text(({ customer }) => customer.id),
  contract_id: text(({ subscription }) => subscription.id),
  product: text(({ feature }) => feature.id),
  created_at: time(({ createdAt }) => createdAt),
  active_from: time(({ activeFrom }) => activeFrom),
  expiry_at: time(({ expiresAt }) => expiresAt),
  quantity: { field: decimalField, of: ({ entitlement }) => entitlement.usageLimit } as Column,
  quantity_used: { field: decimalField, needsUsage: true, of: ({ used }) => used } as Column,
  quantity_remaining: { field: decimalField, needsUsage: true, of: remainingOf } as Column,
};
export type ColumnName = keyof typeof COLUMNS;
export const COLUMN_NAMES = Object.keys(COLUMNS) as ColumnName[];

/** Both are of one column. Nothing sorts after everything. */
export function compareValues(one: Value, other: Value): number {
  if (one === undefined || other === undefined)
    return Number(one === undefined) - Number(other === undefined);
  if (typeof one === 'object') return one.comparedTo(other);
  return Number(one > other) - Number(one < other);
}

const COMPARISONS: Readonly<Record<string, (order: number) => boolean>> = {
  neq: (order) => order !== 0,
  gt: (order) => order > 0,
  gte: (order) => order >= 0,
  lt: (order) => order < 0,
  lte: (order) => order <= 0,
};

interface Filter {
  readonly parameter: string;
  readonly column: Column;
  readonly operand: z.ZodType;
  passes(value: Value, operand: never): boolean;
}

const FILTERS: readonly Filter[] = Object.entries(COLUMNS).flatMap(([name, column]) => {
  const { field } = column;
  const filter = (suffix: string, operand: z.ZodType, passes: Filter['passes']): Filter => ({
    parameter: name + suffix,
    column,
    operand,
    passes,
  });
  const comparisons = field === nameField ? [] : Object.entries(COMPARISONS);
  return [
    filter('', field, (value, operand: Value) => compareValues(value, operand) === 0),
    filter('__in', listField(field), (value, operands: Value[]) =>
      operands.some((operand) => compareValues(value, operand) === 0),
    ),
    filter('__isnull', booleanField, (value, isNull: boolean) => (value === undefined) === isNull),
    ...comparisons.map(([suffix, accepts]) =>
      filter(
        `__${suffix}`,
        field,
        (value, operand: Value) => value !== undefined && accepts(compareValues(value, operand)),
      ),
    ),
  ];
});

/** The query's parameters that filter, as in `quantity_used__gte`. */
export const filterFields: Record<string, z.ZodType> = Object.fromEntries(
  FILTERS.map(({ parameter, operand }) => [parameter, operand.optional()]),
);

/** The query's filters: those that can be decided before usage is read, or else the others. */
export function testsOf(
  query: Readonly<Record<string, unknown>>,
  needsUsage: boolean,
): ((balance: Balance) => boolean)[] {
  return FILTERS.filter(
    ({ parameter, column }) =>
      query[parameter] !== undefined && (column.needsUsage ?? false) === needsUsage,
  ).map(
    ({ parameter, column, passes }) =>
      (balance) =>
        passes(column.of(balance), query[parameter] as never),
  );
}
