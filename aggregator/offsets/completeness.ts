import type { Instant } from '../../core/clock.js';
import type { Platform } from '../../platform/platform.js';

const MOST_MARKS = 1000;

/** Every event acknowledged before `at` stands before `endOffset`. */
interface Mark {
  readonly at: Instant;
  readonly endOffset: number;
}

/**
 * Turns one partition's offsets into instants. The arrival times in its frames cannot: a spool
 * delivers old frames after newer ones.
 */
export class Completeness {
  readonly #platform: Platform;
  readonly #partition: number;
  readonly #marks: Mark[] = [];
  #marking: Promise<void> | undefined;
  #asOf: Instant;

  constructor(platform: Platform, partition: number, known: Instant) {
    this.#platform = platform;
    this.#partition = partition;
    this.#asOf = known;
  }

  /** Notes where the log ends now. When the log cannot say, the instant just stays behind. */
  mark(): Promise<void> {
    this.#marking ??= this.#askLog()
      .catch(() => undefined)
      .finally(() => {
        this.#marking = undefined;
      });
    return this.#marking;
  }

  /** Every event acknowledged before this instant stands before `offset`, which only rises. */
  asOf(offset: number): Instant {
    while (this.#marks[0] !== undefined && this.#marks[0].endOffset <= offset) {
      this.#asOf = (this.#marks.shift() as Mark).at;
    }
    return this.#asOf;
  }

  async #askLog(): Promise<void> {
    const { clock, eventLog } = this.#platform;
    const at = clock.now();
    const endOffset = (await eventLog.endOffsets([this.#partition]))[this.#partition] as number;
    if (this.#marks.length >= MOST_MARKS) this.#marks.pop();
    this.#marks.push({ at, endOffset });
  }
}
