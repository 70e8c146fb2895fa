import type { Yielding } from './yielding.js';

/** What a value costs to write or to keep, beside its characters. */
const VALUE_WEIGHT = 16;
/** About a millisecond of `JSON.stringify`. */
const PIECE_WEIGHT = 256 * 1024;

type Arrange = (members: object) => object;

/** Roughly the length of a value's JSON. Counting stops once it is past `most`. */
export function weightOf(value: unknown, most: number): number {
  if (typeof value === 'string') return VALUE_WEIGHT + value.length;
  if (!hasMembers(value)) return VALUE_WEIGHT;
  let weight = VALUE_WEIGHT;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length && weight <= most; index++) {
      weight += weightOf(value[index], most - weight);
    }
    return weight;
  }
  for (const name in value) {
    if (weight > most) break;
    const member = value[name];
    if (member !== undefined) weight += name.length + weightOf(member, most - weight);
  }
  return weight;
}

/**
 * Gives `write` the text of `JSON.stringify`, a piece at each step. `arrange` gives the members of
 * each object in the order in which they are to be written.
 */
export function* writeJson(
  value: unknown,
  write: (piece: string) => void,
  arrange?: Arrange,
): Yielding<void> {
  if (!hasMembers(value) || weightOf(value, PIECE_WEIGHT) <= PIECE_WEIGHT) {
    write(JSON.stringify(value, arrange && replacerFor(arrange)) ?? 'null');
    yield;
    return;
  }
  const isList = Array.isArray(value);
  let separator = '';
  write(isList ? '[' : '{');
  for (const [name, member] of isList
    ? value.entries()
    : Object.entries(arrange?.(value) ?? value)) {
    if (member === undefined && !isList) continue;
    write(isList ? separator : `${separator}${JSON.stringify(name)}:`);
    separator = ',';
    yield* writeJson(member, write, arrange);
  }
  write(isList ? ']' : '}');
}

function replacerFor(arrange: Arrange): (name: string, value: unknown) => unknown {
  return (_name, value) => (hasMembers(value) && !Array.isArray(value) ? arrange(value) : value);
}

function hasMembers(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return typeof (value as { toJSON?: unknown }).toJSON !== 'function';
}
