import { HOUR_MS, SECOND_MS } from '../core/clock.js';

const FIRST_DELAY_MS = 2 * SECOND_MS;
const GROWTH = 3;
const LONGEST_DELAY_MS = 6 * HOUR_MS;
const JITTER = 0.25;

/**
 * The wait after the given number of failures in a row. `random`, from 0 to 1, takes up to a
 * quarter off, so that what failed together does not return together.
 */
export function retryDelayMs(failures: number, random: number, requestedMs = 0): number {
  const delay = Math.min(FIRST_DELAY_MS * GROWTH ** (failures - 1), LONGEST_DELAY_MS);
  const jittered = Math.round(delay * (1 - JITTER * random));
  return Math.max(jittered, Math.min(requestedMs, LONGEST_DELAY_MS));
}
