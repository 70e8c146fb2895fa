import { inTurns, type Steps, Turn } from './yielding.js';

/** `map`, but requests and acknowledgements are served in between. */
export async function mapInTurns<Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item, index: number) => Result,
): Promise<Result[]> {
  const results: Result[] = [];
  const turn = new Turn();
  for (const item of items) {
    if (turn.isOver) await turn.next();
    results.push(convert(item, results.length));
  }
  return results;
}

/** `mapInTurns`, for a conversion that is itself long. */
export function mapStepsInTurns<Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item) => Steps<Result>,
): Promise<Result[]> {
  function* all(): Steps<Result[]> {
    const results: Result[] = [];
    for (const item of items) {
      results.push(yield* convert(item));
      yield;
    }
    return results;
  }
  return inTurns(all());
}
