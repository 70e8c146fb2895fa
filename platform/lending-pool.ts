/** Lends each item to one borrower at a time, in order of asking. */
export class LendingPool<Item> {
  readonly #idle: Item[];
  readonly #waiting: ((item: Item) => void)[] = [];
  readonly #maxWaiting: number;

  constructor(items: readonly Item[], maxWaiting: number) {
    this.#idle = [...items];
    this.#maxWaiting = maxWaiting;
  }

  async use<Result>(work: (item: Item) => Promise<Result>): Promise<Result> {
    if (this.#waiting.length >= this.#maxWaiting) throw new Error('Too many calls are waiting');
    const item =
      this.#idle.pop() ?? (await new Promise<Item>((resolve) => this.#waiting.push(resolve)));
    try {
      return await work(item);
    } finally {
      const next = this.#waiting.shift();
      if (next === undefined) this.#idle.push(item);
      else next(item);
    }
  }
}
