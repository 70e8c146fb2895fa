export const DECIMAL_MARKS = ['point', 'comma'] as const;
export type DecimalMark = (typeof DECIMAL_MARKS)[number];

const pattern = (mark: string, group: string): RegExp =>
  new RegExp(
    `^([-+−]?)(\\d*|[1-9]\\d{0,2}(?:[${group}\\s'’]\\d{3})+|[1-9]\\d?(?:${group}\\d\\d)+${group}\\d{3})` +
      `(?:${mark}(\\d+))?([eE][-+]?\\d+)?$`,
  );
const PATTERNS: Readonly<Record<DecimalMark, RegExp>> = {
  point: pattern('\\.', ','),
  comma: pattern(',', '\\.'),
};
const IP_ADDRESS = /^\d{1,3}(\.\d{1,3}){3}$/;

/** The number with a point and without grouping, or undefined if it is none under that mark. */
export function readNumber(text: string, mark: DecimalMark): string | undefined {
  const [, sign, whole = '', fraction, exponent = ''] = PATTERNS[mark].exec(text) ?? [];
  if ((whole === '' && fraction === undefined) || IP_ADDRESS.test(text)) return undefined;
  const digits = whole.replace(/\D/g, '') || '0';
  return `${sign === '−' ? '-' : sign}${digits}${fraction ? `.${fraction}` : ''}${exponent}`;
}

/** `any`: a number that reads the same under both marks. `either`: one that does not, as 1,234. */
export function markShownBy(text: string): DecimalMark | 'any' | 'either' | undefined {
  const [point, comma] = [readNumber(text, 'point'), readNumber(text, 'comma')];
  if (point === undefined) return comma === undefined ? undefined : 'comma';
  if (comma === undefined) return 'point';
  return point === comma ? 'any' : 'either';
}
