#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { ApiError, OperatorError } from '../core/errors.js';
import { packageVersion } from '../platform/package-root.js';
import { COMMANDS } from './commands.js';

const FAILURE = 1;
const BAD_USAGE = 2;

function overview(): string {
  const lines = Object.entries(COMMANDS).map(
    ([name, { summary }]) => `  ${name.padEnd(9)}${summary}`,
  );
  return `Usage: meterline COMMAND [OPTIONS]\n\n${lines.join('\n')}\n\nmeterline COMMAND --help describes one.`;
}

async function main([name = '--help', ...args]: string[]): Promise<number> {
  if (['--help', '-h', 'help', '--version'].includes(name)) {
    console.log(name === '--version' ? packageVersion : overview());
    return 0;
  }
  const entry = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  if (entry === undefined) {
    console.error(
      `meterline: No command "${name}". There are: ${Object.keys(COMMANDS).join(', ')}`,
    );
    return BAD_USAGE;
  }
  const command = await entry.load();
  const { values, positionals } = parseArgs({
    args,
    options: { ...command.options, help: { type: 'boolean', short: 'h' } },
    allowPositionals: command.takesOperands ?? false,
  });
  if (!values.help) {
    return command.run({ options: values, operands: positionals, variables: process.env });
  }
  console.log(command.help);
  return 0;
}

function report(error: NodeJS.ErrnoException): number {
  const misused = String(error.code).startsWith('ERR_PARSE_ARGS');
  const expected = misused || error instanceof OperatorError || error instanceof ApiError;
  const cause =
    error instanceof ApiError && error.cause instanceof Error ? error.cause.message : '';
  const line = [error.message, cause]
    .filter(Boolean)
    .join(': ')
    .replace(/\s*\n\s*/g, ' ');
  console.error(`meterline: ${expected ? line : error.stack}`);
  return misused ? BAD_USAGE : FAILURE;
}

// A closed pipe, as after `| head`, is no reason to stop in the middle of the work.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
const status = await main(process.argv.slice(2)).catch(report);
// The exit is forced, since a library may keep a timer, but only once the output has left.
process.stdout.write('', () => process.stderr.write('', () => process.exit(status)));
