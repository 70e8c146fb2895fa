import { createReadStream, createWriteStream, rmSync } from 'node:fs';
import { mkdtemp, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import iconv from 'iconv-lite';
import { z } from 'zod';
import { OperatorError } from '../../core/errors.js';
import { choiceField } from '../../platform/http/fields.js';
import { timeZoneField } from '../../platform/http/record-fields.js';
import { clientSettings } from '../client-settings.js';
import type { Command } from '../command.js';
import { readFlags } from '../read-flags.js';
import { TerminalReporter } from '../terminal-reporter.js';
import { DATE_ORDERS } from './dates.js';
import { importFiles } from './import-files.js';
import { DECIMAL_MARKS } from './numbers.js';
import { Rejects } from './rejects.js';
import { dryRunSink, meterProperties, serverSink } from './sinks.js';
import type { Source } from './text-source.js';

const SOME_REJECTED = 3;
const INTERRUPTED = 130;

const pairs = z
  .array(
    z
      .string()
      .regex(/^[^=]+=./s, 'must look like NAME=VALUE')
      .transform((text) => text.split(/=(.*)/s, 2) as [string, string]),
  )
  .default([]);

const flagsSchema = z.object({
  map: pairs,
  set: pairs,
  text: z.array(z.string()).default([]),
  encoding: z
    .string()
    .refine((name) => iconv.encodingExists(name), 'must be a name such as windows-1252')
    .optional(),
  delimiter: z
    .string()
    .transform((text) => (['tab', '\\t'].includes(text) ? '\t' : text))
    .refine((text) => /^[^"\n]$/.test(text), 'must be one character, or tab')
    .optional(),
  decimal: choiceField(DECIMAL_MARKS, { '.': 'point', dot: 'point', ',': 'comma' }).optional(),
  'date-order': choiceField(DATE_ORDERS).optional(),
  timezone: timeZoneField.default('UTC'),
  'id-salt': z.string().default(''),
  rejects: z.string().optional(),
  'dry-run': z.boolean().default(false),
});

export const importCommand: Command = {
  help: `Usage: meterline import [OPTIONS] FILE...

Sends the rows of CSV, TSV, JSON Lines or JSON files, gzipped or not, to METERLINE_URL with
METERLINE_API_KEY. The FILE - is standard input. The columns event_id, event_name,
external_customer_id, timestamp and source are the event's fields, and the rest its properties.

  --map NAME=COLUMN       Take a field or a property from this column. May be repeated.
  --set NAME=VALUE        Give this value to rows that have none. May be repeated.
  --dry-run               Check every row, and send nothing.
  --rejects FILE          Where to list rejected rows. Default: NAME.rejected.csv, here.
  --encoding NAME         A code page, such as windows-1252.
  --delimiter CHARACTER   Default: the comma, semicolon, tab or bar that the header uses.
  --decimal point|comma   How to read a number such as 1,234.
  --text COLUMN           Never read this column as numbers. May be repeated.
  --date-order dmy|mdy    How to read a date such as 01/02/2025.
  --timezone ZONE         The zone of times that name none. Default: UTC.
  --id-salt TEXT          Makes rows without an id differ from identical ones imported before.

Exits 0 if every row was taken, 3 if some were rejected, and 1 if the import stopped.`,
  options: {
    ...Object.fromEntries(Object.keys(flagsSchema.shape).map((name) => [name, { type: 'string' }])),
    map: { type: 'string', multiple: true },
    set: { type: 'string', multiple: true },
    text: { type: 'string', multiple: true },
    'dry-run': { type: 'boolean' },
  },
  takesOperands: true,
  async run({ options, operands, variables }): Promise<number> {
    const flags = readFlags(flagsSchema, options);
    if (operands.length === 0 && process.stdin.isTTY) {
      throw new OperatorError('Name a file, or pipe one in. See: meterline import --help');
    }
    const settings = flags['dry-run'] ? undefined : clientSettings(variables);
    const named = new Map(operands.map((name) => [path.resolve(name), name]));
    const sources: Source[] = [];
    for (const name of named.size > 0 ? named.values() : ['-']) sources.push(await sourceOf(name));
    const rejects = new Rejects(
      flags.rejects ?? `${path.basename(sources[0]?.name ?? '')}.rejected.csv`,
    );
    if (named.has(path.resolve(rejects.path))) {
      throw new OperatorError(`${rejects.path} is both an input and the list of rejected rows`);
    }
    const reporter = new TerminalReporter();
    const taken = await importFiles(sources, flags, {
      sink: settings ? serverSink(settings) : dryRunSink,
      meterProperties: settings ? await meterProperties(settings) : new Map(),
      rejects,
      reporter,
    }).finally(() => reporter.finish());
    console.log(`${settings ? 'Imported' : 'Would import'} ${counted(taken, 'event')}.`);
    if (rejects.count === 0) return 0;
    for (const line of rejects.firstFew) console.error(line);
    console.error(`Rejected ${counted(rejects.count, 'row')}, listed in ${rejects.path}.`);
    return SOME_REJECTED;
  },
};

function counted(count: number, thing: string): string {
  return `${count.toLocaleString('en')} ${thing}${count === 1 ? '' : 's'}`;
}

/** A file is read twice, so what comes through a pipe is first copied to a temporary one. */
async function sourceOf(name: string): Promise<Source> {
  try {
    const stats = name === '-' ? undefined : await stat(name);
    if (stats?.isFile()) return { name, path: name, bytes: stats.size };
    const folder = await mkdtemp(path.join(tmpdir(), 'meterline-import-'));
    process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(INTERRUPTED));
    const copy = path.join(folder, 'input');
    await pipeline(stats ? createReadStream(name) : process.stdin, createWriteStream(copy));
    return { name: stats ? name : 'stdin', path: copy, bytes: (await stat(copy)).size };
  } catch (error) {
    throw new OperatorError(`Cannot read ${name}: ${(error as Error).message}`);
  }
}
