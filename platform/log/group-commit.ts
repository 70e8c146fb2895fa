import { unavailable } from '../../core/errors.js';

interface Group<Item> {
  readonly items: Item[];
  bytes: number;
  readonly done: Promise<void>;
}

export interface GroupCommitLimits {
  /** A group takes no more appends once it holds this much. */
  readonly groupBytes: number;
  /** Appends are refused while this much is waiting. */
  readonly queueBytes: number;
}

/** Runs one write at a time. What arrives meanwhile goes into the next, so there is no timer. */
export class GroupCommit<Item> {
  readonly #write: (items: readonly Item[]) => Promise<void>;
  readonly #limits: GroupCommitLimits;
  #filling: Group<Item> | undefined;
  #queuedBytes = 0;
  #last: Promise<unknown> = Promise.resolve();

  constructor(write: (items: readonly Item[]) => Promise<void>, limits: GroupCommitLimits) {
    this.#write = write;
    this.#limits = limits;
  }

  /** Settles as the write that holds the items does. */
  add(items: readonly Item[], bytes: number): Promise<void> {
    if (this.#queuedBytes >= this.#limits.queueBytes) {
      return Promise.reject(unavailable('The event log', new Error('Too many writes are waiting')));
    }
    if (!this.#filling || this.#filling.bytes >= this.#limits.groupBytes) {
      const group: Group<Item> = {
        items: [],
        bytes: 0,
        done: this.inTurn(() => this.#flush(group)),
      };
      this.#filling = group;
    }
    for (const item of items) this.#filling.items.push(item);
    this.#filling.bytes += bytes;
    this.#queuedBytes += bytes;
    return this.#filling.done;
  }

  /** Runs `work` after the writes that are waiting now, and before any later one. */
  inTurn(work: () => Promise<void>): Promise<void> {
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
