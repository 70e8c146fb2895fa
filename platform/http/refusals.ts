import type { Instant } from '../../core/clock.js';
import { ApiError, invalidField, invalidFields } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { yieldIfDue } from '../../core/yielding.js';

/** Runs `work` on each of a bulk request's `items`, in order. */
export async function eachItem<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (const [index, item] of items.entries()) {
    results.push(await atPath(`items[${index}]`, () => work(item)));
  }
  return results;
}

/** Refuses the request for each fault whose first member is truthy. */
export function refuseFaults(faults: [found: unknown, path: string, message: string][]): void {
  const problems = faults
    .filter(([found]) => found)
    .map(([, path, message]) => ({ path, message }));
  if (problems.length > 0) throw invalidFields(problems);
}

/** Refuses a range of dates that ends before it starts. */
export function assertOrdered(
  start: Instant | undefined,
  end: Instant | undefined,
  path: string,
): void {
  if (start === undefined || end === undefined || start < end) return;
  throw invalidField(path, `must be after the start, ${formatTimestamp(start)}`);
}

/** Runs `work` on a part of a request, and places the fields that it refuses under `path`. */
export async function atPath<Result>(
  path: string,
  work: () => Result | Promise<Result>,
): Promise<Result> {
  await yieldIfDue();
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof ApiError) || error.problems.length === 0) throw error;
    const problems = error.problems.map((problem) => ({
      ...problem,
      path: problem.path === '' ? path : `${path}.${problem.path}`,
    }));
    if (error.code === 'validation_error') throw invalidFields(problems);
    throw new ApiError(error.code, `${path}: ${error.message}`, { problems });
  }
}
