import { DAY_MS, type Instant } from '../clock.js';
import { fromWallTime, toWallTime, type WallTime } from './zone.js';

/** The same local time of day, so many days later. */
export function addDays(instant: Instant, days: number, zone: string): Instant {
  return days === 0 ? instant : fromWallTime(toWallTime(instant, zone) + days * DAY_MS, zone);
}

/** The same local day and time so many months later, or that month's last day if it is shorter. */
export function addMonths(instant: Instant, months: number, zone: string): Instant {
  if (months === 0) return instant;
  return fromWallTime(addWallMonths(toWallTime(instant, zone), months), zone);
}

export function startOfDay(instant: Instant, zone: string): Instant {
  return fromWallTime(floorTo(toWallTime(instant, zone), DAY_MS), zone);
}

/** `day` takes the place of the day of the month. Either is cut to the length of the month. */
export function addWallMonths(wall: WallTime, months: number, day?: number): WallTime {
  const date = new Date(wall);
  const year = date.getUTCFullYear();
  const month = date.getUTCMonth() + months;
  const lastDay = Date.UTC(year, month + 1, 0);
  const midnight = Math.min(Date.UTC(year, month, day ?? date.getUTCDate()), lastDay);
  return midnight + wall - floorTo(wall, DAY_MS);
}

export function floorTo(value: number, step: number): number {
  return Math.floor(value / step) * step;
}

export function daysBetween(start: Instant, end: Instant): number {
  return Math.max(0, Math.round((end - start) / DAY_MS));
}
