import { setTimeout as sleep } from 'node:timers/promises';
import type { Pipeline } from '../../../aggregator/pipeline.js';
import { type Clock, SECOND_MS } from '../../../core/clock.js';
import type { Answer } from './answer.js';
import type { AnswerCache } from './answer-cache.js';

/** After this long it is worth a computation to learn whether the answer needs the wait at all. */
const USUAL_WAIT_MS = 500;

/**
 * A customer's answer, as fresh as asked. It waits for that customer's partition here, and never
 * in a computation, which other customers share.
 */
export async function freshAnswer<Value extends Answer>(
  { pipeline, platform }: { readonly pipeline: Pipeline; readonly platform: { clock: Clock } },
  answers: AnswerCache<Value>,
  environmentId: string,
  externalId: string,
  maxAgeSeconds: number | undefined,
): Promise<Value> {
  const get = (): Promise<Value> => answers.get(environmentId, externalId, maxAgeSeconds);
  if (maxAgeSeconds === undefined) return get();
  if (maxAgeSeconds > 0) {
    const oldest = platform.clock.now() - maxAgeSeconds * SECOND_MS;
    const answer = await get();
    if (answer.isUnmetered || answer.asOf >= oldest) return answer;
    await pipeline.catchUp([externalId]);
    return get();
  }
  const stored = pipeline.catchUp([externalId]);
  if (!(await succeedsSoon(stored))) {
    const answer = await answers.get(environmentId, externalId, undefined);
    if (answer.isUnmetered) return answer;
    await stored;
  }
  return get();
}

function succeedsSoon(work: Promise<unknown>): Promise<boolean> {
  const outcome = work.then(
    () => true,
    () => false,
  );
  return Promise.race([outcome, sleep(USUAL_WAIT_MS, false, { ref: false })]);
}
