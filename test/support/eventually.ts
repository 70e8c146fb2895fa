import { vi } from 'vitest';

/** Repeats a check until it stops throwing, with time enough for a machine under load. */
export function eventually<Result>(check: () => Result | Promise<Result>) {
  return vi.waitFor(check, { timeout: 90_000, interval: 50 });
}
