import { unavailable } from '../../core/errors.js';

/** A group takes no more appends once it holds this much. */
const GROUP_BYTES = 8 * 1024 * 1024;
/** Appends are refused while this much is waiting. */
const QUEUE_BYTES = 256 * 1024 * 1024;

interface Group<Item> {
  readonly items: Item[];
  bytes: number;
  readonly done: Promise<void>;
}

/** Runs one write at a time. What arrives meanwhile goes into the next, so there is no timer. */
export class GroupCommit<Item> {
  readonly #write: (items: readonly Item[]) => Promise<void>;
  #filling: Group<Item> | undefined;
  #queuedBytes = 0;
  #last: Promise<unknown> = Promise.resolve();

  constructor(write: (items: readonly Item[]) => Promise<void>) {
    this.#write = write;
  }

  /** Settles as the write that holds the items does. */
  add(items: readonly Item[], bytes: number): Promise<void> {
    if (this.#queuedBytes >= QUEUE_BYTES) {
      return Promise.reject(unavailable('The event log', new Error('Too many writes are waiting')));
    }
    if (!this.#filling || this.#filling.bytes >= GROUP_BYTES) {
      const group: Group<Item> = {
        items: [],
        bytes: 0,
        done: this.inOrder(() => this.#flush(group)),
      };
      this.#filling = group;
    }
    for (const item of items) this.#filling.items.push(item);
    this.#filling.bytes += bytes;
    this.#queuedBytes += bytes;
    return this.#filling.done;
  }

  /** Runs `work` after the writes that are waiting now, and before any later one. */
  inOrder(work: () => Promise<void>): Promise<void> {
    const done = this.#last.then(work);
    this.#last = done.catch(() => undefined);
    return done;
  }

  async #flush(group: Group<Item>): Promise<void> {
    if (this.#filling === group) this.#filling = undefined;
    try {
      await this.#write(group.items);
    } finally {
      this.#queuedBytes -= group.bytes;
    }
  }
}
