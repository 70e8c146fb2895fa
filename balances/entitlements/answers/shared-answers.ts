import { MINUTE_MS, SECOND_MS } from '../../../core/clock.js';
import type { Platform } from '../../../platform/platform.js';
import { type Answer, type ComputeAnswers, isFresh } from './answer.js';
import { ChangeTimes, customerKey } from './change-times.js';

const FORMAT_VERSION = 2;
const LIFETIME_MS = 5 * MINUTE_MS;
/** By how much the machines' clocks may differ. */
const CLOCK_SKEW_MS = 2 * SECOND_MS;

interface Stored<Value> {
  /** Real time, also where business time is held still. */
  readonly startedAt: number;
  readonly value: Value;
}

/**
 * Lets processes use each other's answers, which must be plain JSON, through the shared cache.
 * Nothing is deleted there, since a slow writer could put it back: a reader instead passes over
 * what was begun before the last change that it has heard of.
 */
export function sharingAnswers<Value extends Answer>(
  { cache, changes, clock }: Pick<Platform, 'cache' | 'changes' | 'clock'>,
  kind: string,
  compute: ComputeAnswers<Value>,
): ComputeAnswers<Value> {
  const changeTimes = new ChangeTimes(() => Date.now());
  changes.subscribe((change) => changeTimes.hear(change));

  return async (environmentId, externalIds, maxAgeSeconds) => {
    const keyOf = (externalId: string): string =>
      `${kind}:${FORMAT_VERSION}:${customerKey(environmentId, externalId)}`;
    const found = new Map<string, Value>();
    const lookUp = async (externalId: string): Promise<void> => {
      const text = await cache.get(keyOf(externalId));
      if (text === undefined) return;
      const { startedAt, value } = JSON.parse(text) as Stored<Value>;
      const isCurrent = startedAt - CLOCK_SKEW_MS > changeTimes.latest(environmentId, externalId);
      if (isCurrent && isFresh(value, clock.now(), maxAgeSeconds)) found.set(externalId, value);
    };
    if (maxAgeSeconds) await Promise.all(externalIds.map(lookUp));

    const missing = externalIds.filter((externalId) => !found.has(externalId));
    const startedAt = Date.now();
    const computed = missing.length > 0 ? await compute(environmentId, missing, maxAgeSeconds) : [];
    for (const [index, value] of computed.entries()) {
      const externalId = missing[index] as string;
      found.set(externalId, value);
      void cache.set(keyOf(externalId), JSON.stringify({ startedAt, value }), LIFETIME_MS);
    }
    return externalIds.map((externalId) => found.get(externalId) as Value);
  };
}
