import type { Command } from './command.js';

export interface CommandEntry {
  readonly summary: string;
  /** Loaded on use, so that a client command never loads the stores. */
  load(): Promise<Command>;
}

export const COMMANDS: Readonly<Record<string, CommandEntry>> = {
  serve: {
    summary: 'Run the server',
    load: async () => (await import('./serve.js')).serve,
  },
  migrate: {
    summary: "Bring the stores' schemas up to date",
    load: async () => (await import('./store-commands.js')).migrate,
  },
  verify: {
    summary: 'Check rollups, wallets and invoices against what they derive from',
    load: async () => (await import('./store-commands.js')).verify,
  },
  replay: {
    summary: 'Rebuild rollups from raw events, and raw events from the log',
    load: async () => (await import('./store-commands.js')).replay,
  },
  import: {
    summary: 'Send the events of CSV or JSON files to a server',
    load: async () => (await import('./import/command.js')).importCommand,
  },
  export: {
    summary: 'Write usage as CSV or JSON Lines',
    load: async () => (await import('./export/command.js')).exportCommand,
  },
  collect: {
    summary: 'Forward the messages of your own Kafka topic as events',
    load: async () => (await import('./collect/command.js')).collect,
  },
  keys: {
    summary: 'Create, list and revoke API keys',
    load: async () => (await import('./keys.js')).keys,
  },
};
