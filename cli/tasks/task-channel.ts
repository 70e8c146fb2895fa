import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { Logger } from 'pino';
import { ApiError, OperatorError } from '../../core/errors.js';
import type { Module, TaskReporter } from '../../platform/module.js';

const VERSION = 1;

export interface TaskRequest {
  readonly name: string;
  readonly options: Readonly<Record<string, unknown>>;
}

/** What the server writes back, one JSON line each. */
type Reply =
  | { readonly kind: 'started' }
  | { readonly kind: 'line'; readonly text: string }
  | { readonly kind: 'progress'; readonly values: Parameters<TaskReporter['progress']> }
  | { readonly kind: 'finished'; readonly status: number }
  | { readonly kind: 'failed'; readonly message: string };

/** Runs every task of that name, in the order of wiring, until one fails. */
export async function runTasks(
  modules: readonly Module[],
  { name, options }: TaskRequest,
  reporter: TaskReporter,
): Promise<number> {
  const tasks = modules
    .flatMap((module) => module.tasks ?? [])
    .filter((task) => task.name === name);
  if (tasks.length === 0) throw new OperatorError(`This Meterline has no task "${name}"`);
  for (const task of tasks) {
    const status = await task.run(options, reporter);
    if (status !== 0) return status;
  }
  return 0;
}

/**
 * Only one process can have the embedded stores open, so a command hands its task to that one,
 * through the data folder's lock. A task that has begun runs on if the command goes away.
 */
export async function serveTasks(
  socket: Socket,
  modules: readonly Module[],
  logger: Logger,
): Promise<void> {
  const reply = (message: Reply): void => void socket.write(`${JSON.stringify(message)}\n`);
  try {
    for await (const line of createInterface({ input: socket })) {
      const { version, ...request } = JSON.parse(line) as TaskRequest & { version: number };
      if (version !== VERSION) throw new OperatorError('The running server is another release');
      reply({ kind: 'started' });
      const status = await runTasks(modules, request, {
        line: (text) => reply({ kind: 'line', text }),
        progress: (...values) => reply({ kind: 'progress', values }),
      });
      reply({ kind: 'finished', status });
      break;
    }
  } catch (error) {
    if (!(error instanceof OperatorError || (error instanceof ApiError && error.status < 500))) {
      logger.error({ err: error }, "A command's task failed");
    }
    reply({ kind: 'failed', message: (error as Error).message });
  }
  socket.end();
}

/** The task's exit status, or undefined if the lock's holder went away without starting it. */
export async function requestTask(
  socket: Socket,
  request: TaskRequest,
  reporter: TaskReporter,
): Promise<number | undefined> {
  let started = false;
  try {
    socket.write(`${JSON.stringify({ version: VERSION, ...request })}\n`);
    for await (const line of createInterface({ input: socket })) {
      const reply = JSON.parse(line) as Reply;
      if (reply.kind === 'finished') return reply.status;
      if (reply.kind === 'failed') throw new OperatorError(reply.message);
      if (reply.kind === 'line') reporter.line(reply.text);
      if (reply.kind === 'progress') reporter.progress(...reply.values);
      started = true;
    }
  } catch (error) {
    if (error instanceof OperatorError) throw error;
  } finally {
    socket.on('error', () => {}).destroy();
  }
  if (started) throw new OperatorError('The server stopped before the work was done: run it again');
  return undefined;
}
