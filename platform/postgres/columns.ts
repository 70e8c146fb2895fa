import type { Instant } from '../../core/clock.js';
import { Decimal } from '../../core/decimal.js';

export type ColumnType = 'text' | 'number' | 'time' | 'boolean';

/**
 * How a field is kept in its column. It fits a field that can hold all that it reads, and whose
 * every value it can write. NULL reaches neither function.
 */
export interface Column<Read, Written = Read> {
  /** Absent: the field's name in snake case. */
  readonly name?: string;
  /** Absent: the column cannot be searched. */
  readonly type?: ColumnType;
  readonly isJson?: true;
  /** The field's value where the column is NULL. */
  readonly whenNull?: Read;
  readonly read: (stored: never) => Read;
  readonly write: (value: Written) => unknown;
}

/** Taken as the driver gives it, so it fits any narrower field too, such as a union of words. */
type Plain<Value> = Column<never, Value>;

const same = <Value>(value: Value): Value => value;

export const TEXT: Plain<string> = { type: 'text', read: same, write: same };
export const INTEGER: Plain<number> = { type: 'number', read: same, write: same };
export const BOOLEAN: Plain<boolean> = { type: 'boolean', read: same, write: same };
export const ARRAY: Plain<readonly (string | number)[]> = { read: same, write: same };
export const TIME: Column<Instant> = { type: 'time', read: same, write: (at) => new Date(at) };
export const DECIMAL: Column<Decimal> = {
  type: 'number',
  read: (text: string) => new Decimal(text),
  write: String,
};

/** For what JSON gives back unchanged. An object with a Decimal inside it needs `json`. */
export const JSON_VALUE: Plain<object & { toJSON?: never }> = {
  isJson: true,
  read: same,
  write: same,
};

export function json<Value>(
  read: (stored: never) => Value,
  write: (value: Value) => unknown = same,
): Column<Value> {
  return { isJson: true, read, write };
}

export function named<Read, Written>(
  name: string,
  column: Column<Read, Written>,
): Column<Read, Written> {
  return { ...column, name };
}

/** NULL stands for one value of the field, such as an instant that never comes. */
export function nullAs<Null, Read, Written>(
  whenNull: Null,
  column: Column<Read, Written>,
): Column<Read | Null, Written | Null> {
  return { ...column, whenNull } as Column<Read | Null, Written | Null>;
}

export function optional<Read, Written>(
  column: Column<Read, Written>,
): Column<Read | undefined, Written | undefined> {
  return nullAs(undefined, column);
}

export function nullable<Read, Written>(
  column: Column<Read, Written>,
): Column<Read | null, Written | null> {
  return nullAs(null, column);
}
