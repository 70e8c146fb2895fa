import { OperatorError } from '../../core/errors.js';
import type { TaskReporter } from '../../platform/module.js';
import { Batch } from '../../sdk/events/batch.js';
import { isJson, jsonRows } from './json-rows.js';
import type { Rejects } from './rejects.js';
import { foldName, Naming, type Row, RowError } from './row.js';
import { type Conversion, rowToEvent } from './row-to-event.js';
import type { Sink } from './sinks.js';
import { StableIds } from './stable-ids.js';
import { type Spelling, type SpellingFlags, Survey } from './survey.js';
import { findHeader, tableRows } from './table-rows.js';
import { readText, type Source } from './text-source.js';

const OPENING_CHARACTERS = 64 * 1024;
const EVENTS_PER_BATCH = 1000;
const REQUIRED_FIELDS = ['external_customer_id', 'event_name'] as const;

export interface ImportFlags extends SpellingFlags {
  readonly map: readonly (readonly [string, string])[];
  readonly set: readonly (readonly [string, string])[];
  readonly encoding?: string;
  readonly delimiter?: string;
  readonly timezone: string;
  readonly 'id-salt': string;
}

export interface ImportParts {
  readonly sink: Sink;
  readonly rejects: Rejects;
  readonly reporter: TaskReporter;
  readonly meterProperties: Conversion['meterProperties'];
}

interface CheckedFile {
  readonly name: string;
  readonly spelling: Spelling;
  rows(doing: string): AsyncIterable<Row>;
}

/** Checks every file before it sends any, and answers how many events were taken. */
export async function importFiles(
  sources: readonly Source[],
  flags: ImportFlags,
  parts: ImportParts,
): Promise<number> {
  const naming = new Naming(flags.map);
  const files: CheckedFile[] = [];
  for (const source of sources) files.push(await check(source, flags, naming, parts.reporter));
  const shared = {
    naming,
    zone: flags.timezone,
    constants: flags.set,
    meterProperties: parts.meterProperties,
    ids: new StableIds(flags['id-salt']),
  };
  let taken = 0;
  for (const file of files)
    taken += await send(file, { ...shared, spelling: file.spelling }, parts);
  return taken;
}

async function check(
  source: Source,
  flags: ImportFlags,
  naming: Naming,
  reporter: TaskReporter,
): Promise<CheckedFile> {
  const { name } = source;
  let opening = '';
  for await (const text of readText(source, flags.encoding)) {
    opening += text;
    if (opening.length >= OPENING_CHARACTERS) break;
  }
  if (opening.trim() === '') throw new OperatorError(`${name} is empty`);
  const needed = REQUIRED_FIELDS.filter((field) => !flags.set.some(([given]) => given === field));
  const header = isJson(opening)
    ? undefined
    : findHeader(name, opening, naming, needed, flags.delimiter);
  const rows = (doing: string): AsyncIterable<Row> => {
    const onRead = (bytes: number): void =>
      reporter.progress(`${doing} ${name}`, bytes, source.bytes);
    const text = readText(source, flags.encoding, onRead);
    return header ? tableRows(name, text, header) : jsonRows(name, text, opening);
  };
  const survey = new Survey(name, naming, header?.delimiter);
  const unseen = new Map(flags.map.map(([, column]) => [foldName(column), column]));
  let [count, isDated] = [0, flags.set.some(([field]) => field === 'timestamp')];
  for await (const row of rows('Checking')) {
    survey.add(row);
    count++;
    for (const [column] of isDated && unseen.size === 0 ? [] : row.values) {
      const target = naming.resolve(column);
      isDated ||= 'field' in target && target.field === 'timestamp';
      unseen.delete(foldName(column));
    }
  }
  const [missing] = unseen.values();
  if (missing && count > 0) throw new OperatorError(`${name} has no column ${missing} for --map`);
  const spelling = survey.conclude(flags);
  for (const note of spelling.notes) reporter.line(note);
  if (!isDated && count > 0) {
    reporter.line(`${name} has no timestamp column, so its events are dated now. See --map`);
  }
  return { name, spelling, rows };
}

/** One batch is on its way while the next is read. They arrive in order, so the first copy wins. */
async function send(
  file: CheckedFile,
  conversion: Conversion,
  { sink, rejects }: ImportParts,
): Promise<number> {
  let [batch, rows, taken] = [new Batch(), [] as Row[], 0];
  let sending = Promise.resolve();
  async function flush(): Promise<void> {
    const [{ lines }, sent] = [batch, rows];
    [batch, rows] = [new Batch(), []];
    await sending;
    if (lines.length === 0) return;
    sending = sink(lines).then((refusals) => {
      taken += lines.length - refusals.size;
      for (const [index, { message }] of refusals)
        rejects.add(file.name, sent[index] as Row, message);
    });
    // The next flush throws it.
    sending.catch(() => {});
  }
  for await (const row of file.rows('Importing')) {
    try {
      batch.add(rowToEvent(row, conversion));
      rows.push(row);
    } catch (error) {
      if (!(error instanceof RowError)) throw error;
      rejects.add(file.name, row, error.message);
    }
    if (batch.isFull(EVENTS_PER_BATCH)) await flush();
  }
  await flush();
  await sending;
  return taken;
}
