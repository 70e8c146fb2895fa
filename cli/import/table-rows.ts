import { pipeline, Readable } from 'node:stream';
import { CsvError, parse } from 'csv-parse';
import { parse as parseAtOnce } from 'csv-parse/sync';
import { OperatorError } from '../../core/errors.js';
import { type EventField, foldName, type Naming, type Row } from './row.js';
import { countLines } from './text-source.js';

const DELIMITERS = [',', ';', '\t', '|'];
const MOST_TITLE_LINES = 50;
const PARSING = {
  record_delimiter: '\n',
  relax_quotes: true,
  relax_column_count: true,
  max_record_size: 1 << 20,
};

export interface Header {
  readonly delimiter: string;
  /** From 1. */
  readonly line: number;
}

/** The first line that names the `needed` fields. What stands above it is a title. */
export function findHeader(
  name: string,
  opening: string,
  naming: Naming,
  needed: readonly EventField[],
  given: string | undefined,
): Header {
  const lines = opening.split('\n', MOST_TITLE_LINES);
  let closest: { cells: string[]; missing: EventField[] } = { cells: [], missing: [...needed] };
  for (const [index, text] of lines.entries()) {
    const readings = (given ? [given] : DELIMITERS)
      .map((delimiter) => ({ delimiter, cells: cellsOf(text, delimiter) }))
      .sort((one, other) => other.cells.length - one.cells.length);
    for (const { delimiter, cells } of readings) {
      const found = cells
        .map((cell) => naming.resolve(cell))
        .flatMap((to) => ('field' in to ? to.field : []));
      const missing = needed.filter((field) => !found.includes(field));
      const isHeader =
        missing.length === 0 && (found.length > 0 || cells.filter(Boolean).length > 1);
      if (isHeader) return { delimiter, line: index + 1 };
      const gain = closest.missing.length - missing.length || cells.length - closest.cells.length;
      if (gain > 0) closest = { cells, missing };
    }
  }
  const [field = 'timestamp'] = closest.missing;
  throw new OperatorError(
    `${name} has no column ${field} among ${JSON.stringify(closest.cells.slice(0, 30))}. ` +
      `Name it with --map ${field}=COLUMN, or give every row one value with --set ${field}=VALUE`,
  );
}

function cellsOf(line: string, delimiter: string): string[] {
  try {
    return (parseAtOnce(line, { ...PARSING, delimiter })[0] ?? []).map(cleaned);
  } catch {
    return [];
  }
}

/** Spreadsheets write `="007"` to keep leading zeros. A space after a comma hides a cell's quotes. */
function cleaned(cell: string): string {
  const text = cell.trim();
  const isWrapped = text.startsWith('="') || (text.startsWith('"') && text !== cell);
  return isWrapped ? text.replace(/^=?"([^"]*)"$/, '$1').trim() : text;
}

export async function* tableRows(
  name: string,
  text: AsyncIterable<string>,
  header: Header,
): AsyncGenerator<Row> {
  const parser = parse({ ...PARSING, delimiter: header.delimiter });
  const records: AsyncIterable<string[]> = pipeline(
    Readable.from(withoutLines(text, header.line - 1)),
    parser,
    () => {},
  );
  let names: string[] | undefined;
  let next = header.line;
  try {
    for await (const record of records) {
      const line = next;
      const joined = record.join(header.delimiter);
      next += 1 + countLines(joined);
      const cells = record.map(cleaned);
      names ??= checkedNames(name, cells);
      const columns = names;
      const isHeader = cells.every((cell, index) => cell === columns[index]);
      if (isHeader || cells.every((cell) => cell === '' || cell === '\x1a')) continue;
      const values = columns.flatMap((column, index) =>
        column === '' ? [] : [[column, cells[index] ?? ''] as const],
      );
      const isShort = cells.length <= columns.findLastIndex(Boolean);
      const fault = isShort
        ? `has ${cells.length} cells, and the header has ${columns.length}`
        : cells.slice(columns.length).some(Boolean)
          ? `has more cells than the header: is a ${JSON.stringify(header.delimiter)} unquoted?`
          : undefined;
      yield { line, text: joined, values, fault };
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const line = header.line + Number(error.records);
    throw new OperatorError(`${name}, line ${line} or later: a quote is opened and never closed`);
  }
}

function checkedNames(name: string, cells: string[]): string[] {
  const folded = cells.map(foldName);
  const twice = cells.find((_, index) => folded[index] && folded.indexOf(folded[index]) < index);
  if (twice !== undefined) throw new OperatorError(`${name} has two columns named ${twice}`);
  return cells;
}

async function* withoutLines(text: AsyncIterable<string>, count: number): AsyncGenerator<string> {
  let left = count;
  for await (let chunk of text) {
    for (; left > 0 && chunk.includes('\n'); left--) chunk = chunk.slice(chunk.indexOf('\n') + 1);
    if (left === 0) yield chunk;
  }
}
