/** An acknowledgement takes several turns of the event loop, and waits this long in each. */
const SHORTEST_TURN_MS = 1;
const LONGEST_TURN_MS = 20;

/** One of them goes on in each round of the event loop, so many hold it no longer than one. */
const waiting: ((turnEndsAt: number) => void)[] = [];
let leftAt = 0;

function resumeNext(): void {
  const now = performance.now();
  // A turn is as long as the wait for it, so that a busy gateway cannot starve this work.
  waiting.shift()?.(now + Math.min(Math.max(SHORTEST_TURN_MS, now - leftAt), LONGEST_TURN_MS));
  leftAt = now;
  if (waiting.length > 0) setImmediate(resumeNext);
}

/** The time for which one piece of long work may hold the thread. */
export class Turn {
  #endsAt = performance.now() + SHORTEST_TURN_MS;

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

const sharedTurn = new Turn();

/** For a loop whose `await`s may all be of work that is already done, which lets nobody in. */
export async function giveWay(): Promise<void> {
  if (sharedTurn.isOver) await sharedTurn.next();
}

/** Work that yields wherever it may be interrupted. */
export type Steps<Result> = Generator<void, Result, void>;

/** The first step is taken before this returns. */
export async function inTurns<Result>(steps: Steps<Result>): Promise<Result> {
  const turn = new Turn();
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (turn.isOver) await turn.next();
  }
}

/** For input that is known to be small. */
export function atOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
