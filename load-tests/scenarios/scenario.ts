import type { BusinessSize } from '../business.js';
import type { Usage } from '../process-usage.js';
import type { Workshop } from '../rig.js';

export interface Bench {
  readonly workshop: Workshop;
  readonly size: BusinessSize;
  /** The length of each run under load. */
  readonly seconds: number;
  /** Multiplies the numbers of events and customers that the large scenarios build up. */
  readonly scale: number;
  /** Distinct events a second, once the bulk scenario has measured it. */
  bulkRate?: number;
}

/** By name, with its unit. */
export type Figures = Record<string, number>;

export type Run = () => Promise<Figures>;

export interface Scenario {
  readonly summary: string;
  /** Sets up what the runs share, and gives the function that makes one. */
  prepare(bench: Bench): Promise<Run>;
}

export function costFigures(usage: Usage, count: number, unit = 'events'): Figures {
  return Object.fromEntries(
    Object.entries(usage.cpuSeconds).flatMap(([part, seconds]) => [
      [`${part}: CPU seconds a million ${unit}`, (seconds * 1e6) / count],
      [`${part}: peak MB`, Math.max(...(usage.megabytes[part] ?? []))],
    ]),
  );
}
