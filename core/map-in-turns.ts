import { setImmediate as nextTurn } from 'node:timers/promises';

/** An acknowledgement takes several turns of the event loop, and waits this long in each. */
const TURN_MS = 1;

/** `map`, but requests and acknowledgements are served in between. */
export async function mapInTurns<Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item, index: number) => Result,
): Promise<Result[]> {
  const results: Result[] = [];
  let turnEndsAt = performance.now() + TURN_MS;
  for (const item of items) {
    if (performance.now() > turnEndsAt) {
      await nextTurn();
      turnEndsAt = performance.now() + TURN_MS;
    }
    results.push(convert(item, results.length));
  }
  return results;
}
