/** An acknowledgement takes several rounds of the event loop, and waits this long in each. */
const SHORTEST_SLICE_MS = 1;
const LONGEST_SLICE_MS = 20;

/** One of them goes on in each round of the event loop, so many hold it no longer than one. */
const waiting: ((sliceEndsAt: number) => void)[] = [];
let leftAt = 0;

function resumeNext(): void {
  const now = performance.now();
  // A slice is as long as the wait for it, so that a busy gateway cannot starve this work.
  waiting.shift()?.(now + Math.min(Math.max(SHORTEST_SLICE_MS, now - leftAt), LONGEST_SLICE_MS));
  leftAt = now;
  if (waiting.length > 0) setImmediate(resumeNext);
}

/** The time for which one piece of long work may hold the thread. */
export class TimeSlice {
  #endsAt = performance.now() + SHORTEST_SLICE_MS;

  get isOver(): boolean {
    return performance.now() > this.#endsAt;
  }

  /** Resolves once requests, acknowledgements and other long work have been served. */
  async next(): Promise<void> {
    leftAt = performance.now();
    this.#endsAt = await new Promise<number>((resume) => {
      if (waiting.push(resume) === 1) setImmediate(resumeNext);
    });
  }
}

const sharedSlice = new TimeSlice();

/** For a loop whose `await`s may all be of work that is already done, which lets nobody in. */
export async function yieldIfDue(): Promise<void> {
  if (sharedSlice.isOver) await sharedSlice.next();
}

/** Work that yields wherever it may be interrupted. */
export type Yielding<Result> = Generator<void, Result, void>;

/** It runs to its first `yield` before this returns. */
export async function runYielding<Result>(work: Yielding<Result>): Promise<Result> {
  const slice = new TimeSlice();
  for (;;) {
    const next = work.next();
    if (next.done) return next.value;
    if (slice.isOver) await slice.next();
  }
}

/** For input that is known to be small. */
export function atOnce<Result>(work: Yielding<Result>): Result {
  for (;;) {
    const next = work.next();
    if (next.done) return next.value;
  }
}
