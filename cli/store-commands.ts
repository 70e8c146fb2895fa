import type { Command } from './command.js';
import { runTask } from './tasks/run-task.js';

export const migrate: Command = {
  help: `Usage: meterline migrate

Brings the stores' schemas up to date, as every start of the server also does.`,
  run: ({ variables }) => runTask(variables, { name: 'migrate', options: {} }),
};

export const verify: Command = {
  help: `Usage: meterline verify

Recomputes rollups from raw events, wallets from their ledgers and invoices from their charges.
Names each difference, and exits 1 if there is any. The server may be running.`,
  run: ({ variables }) =>
    runTask(
      variables,
      { name: 'verify', options: {} },
      { existingData: true, aggregator: 'if-embedded' },
    ),
};

export const replay: Command = {
  help: `Usage: meterline replay [--from-log]

Rebuilds the rollups from raw events. With --from-log it first stores the events of the retained
log that ClickHouse lacks. The server may be running.`,
  options: { 'from-log': { type: 'boolean' } },
  run: ({ variables, options }) =>
    runTask(
      variables,
      { name: 'replay', options: { fromLog: options['from-log'] === true } },
      { existingData: true, aggregator: 'always' },
    ),
};
