import cliProgress from 'cli-progress';
import type { TaskReporter } from '../platform/module.js';

const PLAIN_UPDATE_MS = 5000;

/** Lines go to standard output. Progress goes to standard error: a bar, or a line now and then. */
export class TerminalReporter implements TaskReporter {
  #current: { readonly label: string; readonly bar: cliProgress.SingleBar } | undefined;

  line(text: string): void {
    this.finish();
    console.log(text);
  }

  progress(label: string, done: number, total: number): void {
    if (this.#current?.label !== label) {
      this.finish();
      const bar = new cliProgress.SingleBar({
        format: '{label} [{bar}] {percentage}% ({value}/{total})',
        barsize: 30,
        linewrap: true,
        noTTYOutput: true,
        notTTYSchedule: PLAIN_UPDATE_MS,
      });
      bar.start(total, done, { label });
      this.#current = { label, bar };
    }
    this.#current.bar.setTotal(total);
    this.#current.bar.update(done);
  }

  finish(): void {
    this.#current?.bar.stop();
    this.#current = undefined;
  }
}
