import type { ParseArgsConfig } from 'node:util';
import type { Variables } from '../platform/read-settings.js';

export interface Invocation {
  readonly options: Readonly<Record<string, string | boolean | (string | boolean)[] | undefined>>;
  readonly operands: readonly string[];
  readonly variables: Variables;
}

/** A command of `meterline`. To add one, export it from its file and list it in commands.ts. */
export interface Command {
  /** What `meterline NAME --help` prints. */
  readonly help: string;
  readonly options?: ParseArgsConfig['options'];
  readonly takesOperands?: boolean;
  /** Resolves to the exit status. An OperatorError is printed as one line, and exits 1. */
  run(invocation: Invocation): Promise<number>;
}
