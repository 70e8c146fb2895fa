import { spawn } from 'node:child_process';
import path from 'node:path';
import { packageRoot } from '../../platform/package-root.js';
import { apiClient } from './api-client.js';

export const MAIN = path.join(packageRoot, 'dist/cli/main.js');
export const PROGRAM_KEY = 'test-admin-key';

const OWN_SETTINGS = /^(METERLINE_|OTEL_|KAFKA_BROKERS$|(DATABASE|CLICKHOUSE|REDIS)_URL$)/;
const KEPT_OUTPUT_CHARACTERS = 1_000_000;

type Variables = Record<string, string | undefined>;

export interface LaunchOptions {
  /** In place of `node dist/cli/main.js`. */
  readonly command?: readonly string[];
  readonly cwd?: string;
  readonly uid?: number;
  readonly gid?: number;
}

export type Program = Awaited<ReturnType<typeof startProgram>>;

/** The built program as a child. Of Meterline's settings it sees only those given. */
export function launchProgram(args: string[], variables: Variables, options: LaunchOptions = {}) {
  const { command: [program, ...leading] = [process.execPath, MAIN], ...rest } = options;
  const inherited = Object.entries(process.env).filter(([name]) => !OWN_SETTINGS.test(name));
  const child = spawn(program as string, [...leading, ...args], {
    ...rest,
    env: { ...Object.fromEntries(inherited), ...variables },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] = (output[name] + text).slice(-KEPT_OUTPUT_CHARACTERS);
    });
  }
  /** The exit status, or the name of the signal that ended it. */
  const exited = new Promise<number | string>((resolve, reject) => {
    child.on('error', reject).on('close', (code, signal) => resolve(code ?? (signal as string)));
  });
  return {
    pid: child.pid as number,
    output,
    exited,
    /** Resolves when standard output matches, and rejects if the program ends first. */
    printed: (pattern: RegExp) =>
      new Promise<RegExpExecArray>((resolve, reject) => {
        const look = () => {
          const match = pattern.exec(output.stdout);
          if (match === null) child.stdout.once('data', look);
          else resolve(match);
        };
        look();
        exited.then(
          (status) => reject(new Error(`Ended with ${status}: ${output.stderr}`)),
          reject,
        );
      }),
    signal: (signal: NodeJS.Signals) => child.kill(signal),
    /** SIGTERM. */
    stop() {
      child.kill('SIGTERM');
      child.kill('SIGCONT');
      return exited;
    },
    /** SIGKILL. An embedded PostgreSQL lives on until the folder's next start and `stop`. */
    kill() {
      child.kill('SIGKILL');
      return exited;
    },
  };
}

/** Runs a command to its end. */
export async function runProgram(args: string[], variables: Variables, options?: LaunchOptions) {
  const { exited, output } = launchProgram(args, variables, options);
  return { status: await exited, ...output };
}

/**
 * `meterline serve` on a free port, once it is ready. It is also a client with the admin key.
 * Give it METERLINE_DATA_DIR (see data-folder.ts) or the stores' settings. With METERLINE_API_KEY
 * set to '' it takes the key that the program prints.
 */
export async function startProgram(
  variables: Variables,
  { args = ['serve'], ...options }: LaunchOptions & { args?: string[] } = {},
) {
  const settings = { METERLINE_PORT: '0', METERLINE_API_KEY: PROGRAM_KEY, ...variables };
  const program = launchProgram(args, settings, options);
  const [, url] = await program.printed(/listening on (http:\S+:\d+)(?:, for probes|\n.*\n)/);
  const key = settings.METERLINE_API_KEY || /mk_\w+/.exec(program.output.stdout)?.[0] || '';
  return { ...program, ...apiClient(url as string, key), url: url as string };
}
