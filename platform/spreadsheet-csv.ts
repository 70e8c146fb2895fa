import { stringify } from 'csv-stringify/sync';

/** Without it, Excel reads UTF-8 as the local code page. */
export const BYTE_ORDER_MARK = '\ufeff';

const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
const NUMBER = /^-\d+(\.\d+)?$/;

/** CSV in which no cell runs as a formula: such a cell gets an apostrophe in front. */
export function toCsv(rows: readonly (readonly (string | number | undefined)[])[]): string {
  const guarded = (text: string): string =>
    FORMULA.test(text) && !NUMBER.test(text) ? `'${text}` : text;
  return stringify(rows as unknown[][], {
    cast: { string: guarded },
    record_delimiter: 'windows',
    // Where the list separator is a semicolon, an unquoted one would start a new cell.
    quoted_match: /[;\t\r\n]/,
  });
}
