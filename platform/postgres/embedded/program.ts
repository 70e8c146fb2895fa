import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import path from 'node:path';
import type { Installation } from './installation.js';

const KEPT_OUTPUT_CHARACTERS = 2000;

export interface RunningProgram {
  readonly child: ChildProcess;
  /** Resolves to whether it succeeded. */
  readonly exited: Promise<boolean>;
  lastOutput(): string;
}

/**
 * Runs one of PostgreSQL's programs on a folder. `buildArguments` gets the path to use for it:
 * under another user that is an inherited descriptor, which works below a closed folder too.
 */
export function runProgram(
  { programs, user }: Installation,
  name: 'initdb' | 'postgres',
  folder: string,
  buildArguments: (folder: string) => string[],
): RunningProgram {
  const descriptor = openSync(folder, 'r');
  const byDescriptor = user !== undefined && process.platform === 'linux';
  const child = spawn(
    path.join(programs, name),
    buildArguments(byDescriptor ? '/proc/self/fd/3' : folder),
    {
      ...user,
      cwd: '/',
      env: { PATH: process.env.PATH, LC_ALL: 'C', TZ: 'UTC' },
      stdio: ['ignore', 'ignore', 'pipe', descriptor],
      // Ctrl-C reaches a whole process group, and the server must outlast the drain.
      detached: true,
    },
  );
  closeSync(descriptor);
  let output = '';
  child.stderr?.on('data', (chunk: Buffer) => {
    output = (output + chunk.toString()).slice(-KEPT_OUTPUT_CHARACTERS);
  });
  const exited = new Promise<boolean>((resolve) => {
    child.on('error', (error) => {
      output = error.message;
      resolve(false);
    });
    child.on('close', (code) => resolve(code === 0));
  });
  return { child, exited, lastOutput: () => output.trim().split('\n').slice(-3).join(' ') };
}
