import { parse } from 'lossless-json';
import { OperatorError } from '../../core/errors.js';
import type { Row } from './row.js';

const LONGEST_RECORD = 1 << 20;
/** What an object that only wraps the list of events starts with. */
const WRAPPER =
  /^\s*\{(?:[^{}[\]]|\{[^{}[\]]*\})*?"(?:events|data|items|rows|records)"\s*:\s*\[(?=\s*[{\]])/;
/** A line that is a comment, or the fence that a paste from Markdown brings. */
const REMARKS = /^[ \t]*(?:#|\/\/|```).*/gm;

export function isJson(opening: string): boolean {
  return /^\s*(\{|\[\s*[{\]])/.test(opening.replace(REMARKS, ''));
}

/** JSON Lines, a list of events, an object around that list, or objects one after another. */
export function jsonRows(
  name: string,
  text: AsyncIterable<string>,
  opening: string,
): AsyncGenerator<Row> {
  const wrapper = WRAPPER.exec(opening)?.[0];
  if (wrapper !== undefined && !/"(event_name|external_customer_id)"/i.test(wrapper)) {
    return objectRows(name, text, wrapper.length - 1);
  }
  const isLines = /^\s*\{.*(\}\s*\n|\n\s*\{|\}\s*$)/.test(opening.replace(REMARKS, ''));
  return isLines ? lineRows(name, text) : objectRows(name, text, 0);
}

async function* lineRows(name: string, text: AsyncIterable<string>): AsyncGenerator<Row> {
  let line = 0;
  let rest = '';
  for await (const chunk of text) {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop() ?? '';
    for (const each of lines) {
      line++;
      if (hasRow(each)) yield rowOf(line, each);
    }
    if (rest.length > LONGEST_RECORD) throw tooLong(name, line + 1);
  }
  if (hasRow(rest)) yield rowOf(line + 1, rest);
}

function hasRow(line: string): boolean {
  return line.replace(REMARKS, '').trim() !== '';
}

/** Cuts out each outermost object from `offset` on, so that only one is in memory at a time. */
async function* objectRows(
  name: string,
  text: AsyncIterable<string>,
  offset: number,
): AsyncGenerator<Row> {
  let [position, line, firstLine, depth, lists] = [0, 1, 0, 0, 0];
  let [inString, isEscaped, record] = [false, false, ''];
  for await (const chunk of text) {
    let from = 0;
    for (let at = 0; at < chunk.length; at++) {
      const character = chunk[at] as string;
      if (character === '\n') line++;
      if (position++ < offset) continue;
      if (inString) {
        inString = isEscaped || character !== '"';
        isEscaped = !isEscaped && character === '\\';
      } else if (character === '{') {
        if (depth++ === 0) [from, firstLine] = [at, line];
      } else if (depth > 0) {
        inString = character === '"';
        if (character !== '}' || --depth > 0) continue;
        yield rowOf(firstLine, record + chunk.slice(from, at + 1));
        record = '';
      } else if (character === '[' || character === ']') {
        lists += character === '[' ? 1 : -1;
        if (lists === 0 && offset > 0) return;
      } else if (!/[\s,]/.test(character)) {
        throw new OperatorError(`${name}, line ${line}: each event must be a JSON object`);
      }
    }
    if (depth > 0) record += chunk.slice(from);
    if (record.length > LONGEST_RECORD) throw tooLong(name, firstLine);
  }
  if (depth > 0 || lists > 0) throw new OperatorError(`${name} is cut off at line ${line}`);
}

function rowOf(line: number, text: string): Row {
  try {
    const value = parse(text.trim().replace(/,$/, ''));
    if (value?.constructor === Object) return { line, text, values: Object.entries(value) };
    return { line, text, values: [], fault: 'must be a JSON object' };
  } catch (error) {
    return { line, text, values: [], fault: `is not valid JSON: ${(error as Error).message}` };
  }
}

function tooLong(name: string, line: number): OperatorError {
  return new OperatorError(
    `${name}, line ${line}: a record is over 1 MiB. A list of events must be the whole file, or be named "events"`,
  );
}
