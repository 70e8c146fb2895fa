import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const READY_DEADLINE_MS = 180_000;
const STOP_DEADLINE_MS = 20_000;
const POLL_MS = 50;

export interface ServerSpec {
  readonly name: string;
  readonly command: string;
  readonly args: readonly string[];
  readonly logFile: string;
  readonly options?: Pick<SpawnOptions, 'cwd' | 'env' | 'uid' | 'gid'>;
  /** The signal that ends it soonest when its data no longer matters. */
  readonly stopSignal?: NodeJS.Signals;
  /** More than one, for a server that may fail while a killed run's leftovers are ending. */
  readonly startAttempts?: number;
  /** Rejects until the server answers. */
  probe(): Promise<unknown>;
}

/** A child that can be killed, frozen and started again on the same data and ports. */
export class ServerProcess {
  readonly #spec: ServerSpec;
  #child: ChildProcess | undefined;

  constructor(spec: ServerSpec) {
    this.#spec = spec;
  }

  get name(): string {
    return this.#spec.name;
  }

  /** Undefined while it is not running. */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** Resolves once it answers. */
  async start(): Promise<void> {
    const { startAttempts = 1 } = this.#spec;
    const deadline = Date.now() + READY_DEADLINE_MS;
    let failure: unknown;
    for (let attempt = 1; attempt <= startAttempts && Date.now() < deadline; attempt++) {
      if (!this.#child) await this.#spawn();
      while (this.#child && Date.now() < deadline) {
        try {
          await this.#spec.probe();
          return;
        } catch (error) {
          failure = error;
          await sleep(POLL_MS);
        }
      }
      await sleep(attempt * 200);
    }
    await this.kill();
    throw new Error(`${this.name} did not start (${failure}):\n${this.logTail()}`);
  }

  /** `kill -9`. */
  kill(): Promise<void> {
    return this.#end('SIGKILL');
  }

  stop(signal = this.#spec.stopSignal ?? 'SIGKILL'): Promise<void> {
    return this.#end(signal);
  }

  freeze(): void {
    this.#child?.kill('SIGSTOP');
  }

  thaw(): void {
    this.#child?.kill('SIGCONT');
  }

  logTail(lines = 20): string {
    return readFileSync(this.#spec.logFile, 'utf8').trimEnd().split('\n').slice(-lines).join('\n');
  }

  async #spawn(): Promise<void> {
    const { command, args, logFile, options } = this.#spec;
    const log = openSync(logFile, 'a');
    // In a group of its own, so that Ctrl-C reaches only the parent, which then stops it.
    const child = spawn(command, args, { ...options, detached: true, stdio: ['ignore', log, log] });
    closeSync(log);
    await once(child, 'spawn');
    // The guard's input closes when this process ends, however it ends.
    const guard = spawn('/bin/sh', ['-c', `read _; kill -9 -${child.pid}`], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    child.once('exit', () => {
      guard.kill('SIGKILL');
      this.#child = undefined;
    });
    this.#child = child;
  }

  async #end(signal: NodeJS.Signals): Promise<void> {
    const child = this.#child;
    if (!child) return;
    const exited = once(child, 'exit');
    const force = setTimeout(() => child.kill('SIGKILL'), STOP_DEADLINE_MS);
    child.kill(signal);
    child.kill('SIGCONT');
    await exited;
    clearTimeout(force);
  }
}
