import { appendFileSync, writeFileSync } from 'node:fs';
import { OperatorError } from '../../core/errors.js';
import { BYTE_ORDER_MARK, toCsv } from '../../platform/spreadsheet-csv.js';
import type { Row } from './row.js';

const SHOWN = 5;

/** Lists rejected rows in a file, which is made at the first one. */
export class Rejects {
  readonly path: string;
  readonly firstFew: string[] = [];
  count = 0;

  constructor(path: string) {
    this.path = path;
  }

  add(file: string, { line, text }: Row, reason: string): void {
    try {
      if (this.count++ === 0) {
        writeFileSync(this.path, BYTE_ORDER_MARK + toCsv([['file', 'line', 'reason', 'row']]));
      }
      appendFileSync(this.path, toCsv([[file, line, reason, text]]));
    } catch (error) {
      const { message } = error as Error;
      throw new OperatorError(
        `Cannot list the rejected rows: ${message}. Name a file with --rejects`,
      );
    }
    const shown = `${file}, line ${line}: ${reason}`.replace(/\p{Control}/gu, '?');
    if (this.count <= SHOWN) this.firstFew.push(shown);
  }
}
