import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Counter, Histogram } from 'prom-client';
import type { Job } from './module.js';
import type { Platform } from './platform.js';

/** Runs each job over and over, never two runs of one job at once. */
export class JobRunner {
  readonly #platform: Platform;
  readonly #jobs = new Map<string, Job>();
  readonly #lastRuns = new Map<string, Promise<void>>();
  readonly #stopping = new AbortController();
  readonly #failures: Counter<'job_name'>;
  readonly #durations: Histogram<'job_name'>;

  constructor(platform: Platform, jobs: readonly Job[]) {
    this.#platform = platform;
    // Prometheus keeps the label `job` for itself.
    const common = { labelNames: ['job_name'] as const, registers: [platform.metrics] };
    this.#failures = new Counter({
      ...common,
      name: 'meterline_job_failures_total',
      help: 'Runs of background jobs that failed',
    });
    this.#durations = new Histogram({
      ...common,
      name: 'meterline_job_duration_seconds',
      help: 'Time that runs of background jobs took',
      buckets: [0.01, 0.1, 1, 10, 60, 600],
    });
    for (const job of jobs) {
      if (this.#jobs.has(job.name)) throw new Error(`Two jobs are named ${job.name}`);
      this.#jobs.set(job.name, job);
      this.#failures.inc({ job_name: job.name }, 0);
    }
    setMaxListeners(0, this.#stopping.signal);
  }

  start(): void {
    for (const job of this.#jobs.values()) void this.#repeat(job);
  }

  /** A whole run, begun after this call. It rejects if the run fails. */
  runNow(name: string): Promise<void> {
    const job = this.#jobs.get(name);
    if (job === undefined) {
      throw new Error(`No job is named ${name}; there are ${[...this.#jobs.keys()].join(', ')}`);
    }
    const run = Promise.resolve(this.#lastRuns.get(name)).then(() => this.#run(job));
    this.#lastRuns.set(
      name,
      run.catch(() => {}),
    );
    return run;
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all(this.#lastRuns.values());
  }

  async #run(job: Job): Promise<void> {
    if (this.#stopping.signal.aborted) return;
    const finish = this.#durations.startTimer({ job_name: job.name });
    await this.#platform.tracing
      .root(`job ${job.name}`, () => job.run(this.#stopping.signal))
      .finally(finish);
  }

  async #repeat({ name, everyMs }: Job): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      await this.runNow(name).catch((error: unknown) => {
        if (signal.aborted) return;
        this.#failures.inc({ job_name: name });
        this.#platform.logger.error({ err: error, job: name }, 'A job failed');
      });
      await sleep(everyMs, undefined, { signal }).catch(() => {});
    }
  }
}
