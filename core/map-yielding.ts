import { runYielding, TimeSlice, type Yielding } from './yielding.js';

/** `map`, but requests and acknowledgements are served in between. */
export async function mapYielding<Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item, index: number) => Result,
): Promise<Result[]> {
  const results: Result[] = [];
  const slice = new TimeSlice();
  for (const item of items) {
    if (slice.isOver) await slice.next();
    results.push(convert(item, results.length));
  }
  return results;
}

/** `mapYielding`, for a conversion that is itself long. */
export function mapEachYielding<Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item) => Yielding<Result>,
): Promise<Result[]> {
  function* all(): Yielding<Result[]> {
    const results: Result[] = [];
    for (const item of items) {
      results.push(yield* convert(item));
      yield;
    }
    return results;
  }
  return runYielding(all());
}
