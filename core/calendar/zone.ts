import { LRUCache } from 'lru-cache';
import { IANAZone } from 'luxon';
import { DAY_MS, type Instant, MINUTE_MS } from '../clock.js';

/** What a zone's clocks show, written as the instant at which clocks in UTC show the same. */
export type WallTime = number;

export const UTC = 'UTC';

const ZONE_NAME = /^[A-Za-z][\w+\-/]{0,63}$/;

const knownNames = new LRUCache<string, boolean>({ max: 2000 });

/** Asking `Intl` takes tens of microseconds, so each zone is asked once about each UTC day. */
const midnightOffsets = new LRUCache<string, number>({ max: 200_000 });

/** Whether this names an IANA time zone. A bare offset such as `+02:00` does not. */
export function isTimeZone(name: string): boolean {
  if (!ZONE_NAME.test(name)) return false;
  const known = knownNames.get(name) ?? IANAZone.isValidZone(name);
  knownNames.set(name, known);
  return known;
}

/** How many milliseconds the zone's clocks are ahead of UTC. */
export function zoneOffset(instant: Instant, zone: string): number {
  if (zone === UTC) return 0;
  const day = Math.floor(instant / DAY_MS);
  const offset = offsetAtMidnight(day, zone);
  return offset === offsetAtMidnight(day + 1, zone) ? offset : lookUpOffset(instant, zone);
}

export function toWallTime(instant: Instant, zone: string): WallTime {
  return instant + zoneOffset(instant, zone);
}

/** A time that clocks show twice is its first showing. One that they skip moves on by the gap. */
export function fromWallTime(wall: WallTime, zone: string): Instant {
  const before = zoneOffset(wall - DAY_MS, zone);
  const after = zoneOffset(wall + DAY_MS, zone);
  if (before === after || zoneOffset(wall - before, zone) === before) return wall - before;
  return zoneOffset(wall - after, zone) === after ? wall - after : wall - before;
}

/** The instant at which the offset changes, between two instants whose offsets differ. */
export function findOffsetChange(earlier: Instant, later: Instant, zone: string): Instant {
  const offset = zoneOffset(earlier, zone);
  let [low, high] = [earlier, later];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (zoneOffset(middle, zone) === offset) low = middle;
    else high = middle;
  }
  return high;
}

function offsetAtMidnight(day: number, zone: string): number {
  const key = `${day}${zone}`;
  let offset = midnightOffsets.get(key);
  if (offset === undefined) {
    offset = lookUpOffset(day * DAY_MS, zone);
    midnightOffsets.set(key, offset);
  }
  return offset;
}

function lookUpOffset(instant: Instant, zone: string): number {
  const minutes = IANAZone.create(zone).offset(instant);
  if (Number.isNaN(minutes)) throw new RangeError(`${zone} has no offset at ${instant}`);
  return Math.round(minutes * MINUTE_MS);
}
