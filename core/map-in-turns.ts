import { setImmediate as nextTurn } from 'node:timers/promises';

/** An acknowledgement takes several turns of the event loop, and waits this long in each. */
const SHORTEST_TURN_MS = 1;

/** `map`, but requests and acknowledgements are served in between. */
export async function mapInTurns<Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item, index: number) => Result,
): Promise<Result[]> {
  const results: Result[] = [];
  let turnEndsAt = performance.now() + SHORTEST_TURN_MS;
  for (const item of items) {
    const leftAt = performance.now();
    if (leftAt > turnEndsAt) {
      await nextTurn();
      const now = performance.now();
      // A turn is as long as the wait for it, so that a busy gateway cannot starve this work.
      turnEndsAt = now + Math.max(SHORTEST_TURN_MS, now - leftAt);
    }
    results.push(convert(item, results.length));
  }
  return results;
}
