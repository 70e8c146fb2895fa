/** Milliseconds since the Unix epoch. Every point in time below the HTTP edge has this form. */
export type Instant = number;

/** Includes `start` and excludes `end`. */
export interface TimeRange {
  readonly start: Instant;
  readonly end: Instant;
}

/** Business time. Timeouts and pacing use real timers, so a test can hold this clock still. */
export interface Clock {
  now(): Instant;
}

export const systemClock: Clock = { now: () => Date.now() };

export const SECOND_MS = 1000;
export const MINUTE_MS: number = 60 * SECOND_MS;
export const HOUR_MS: number = 60 * MINUTE_MS;
export const DAY_MS: number = 24 * HOUR_MS;
