export type LiteralValue = string | number | bigint | readonly LiteralValue[];

// biome-ignore lint/suspicious/noControlCharactersInRegex: control characters are what it escapes
const NEEDS_ESCAPE = /[\\'\x00-\x1f]/g;

/** A value as ClickHouse SQL. A list becomes a tuple, which is also what `IN` takes. */
export function literal(value: LiteralValue): string {
  if (typeof value === 'string') return `'${value.replace(NEEDS_ESCAPE, escapeCharacter)}'`;
  if (typeof value === 'object') return `(${value.map(literal).join(',')})`;
  if (typeof value === 'number' && !Number.isSafeInteger(value)) {
    throw new RangeError(`Only whole numbers enter SQL as numbers, not ${value}`);
  }
  return value.toString();
}

function escapeCharacter(character: string): string {
  return `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
}
