import { z } from 'zod';
import { Decimal } from '../../../core/decimal.js';
import { invalidField } from '../../../core/errors.js';
import { decimalField } from '../../../platform/http/fields.js';
import type { Balance } from './balance.js';
import { COLUMNS, type ColumnName, compareValues, type Value } from './columns.js';

export interface Sort {
  readonly key: ColumnName;
  readonly type: 'asc' | 'desc';
}

/** A place in the sorted list, which stays good while rows come and go. */
export interface Position {
  readonly value: Value;
  readonly id: string;
}

export interface Cursor extends Position {
  readonly side: 'after' | 'before';
}

const FORMAT_VERSION = 1;

export function positionOf(balance: Balance, { key }: Sort): Position {
  return { value: COLUMNS[key].of(balance), id: balance.id };
}

export function comparePositions(one: Position, other: Position, { type }: Sort): number {
  const order = compareValues(one.value, other.value) || compareValues(one.id, other.id);
  return type === 'asc' ? order : -order;
}

export function writeCursor({ side, value, id }: Cursor, { key, type }: Sort): string {
  const parts = [FORMAT_VERSION, key, type, side, value?.toString() ?? null, id];
  return Buffer.from(JSON.stringify(parts)).toString('base64url');
}

export function readCursor(text: string, { key, type }: Sort): Cursor {
  const { field } = COLUMNS[key];
  const schema = z.tuple([
    z.literal(FORMAT_VERSION),
    z.literal(key),
    z.literal(type),
    z.enum(['after', 'before']),
    // Usage may be larger than a request's decimals can be.
    (field === decimalField
      ? z.string().transform((digits) => new Decimal(digits))
      : field
    ).nullable(),
    z.string(),
  ]);
  try {
    const [, , , side, value, id] = schema.parse(
      JSON.parse(Buffer.from(text, 'base64url').toString()),
    );
    return { side, value: value ?? undefined, id };
  } catch {
    throw invalidField('cursor', 'must be the next or previous of a page with the same sorting');
  }
}
