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
};
