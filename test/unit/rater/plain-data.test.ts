import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DAY_MS } from '../../../core/clock.js';
import { Decimal } from '../../../core/decimal.js';
import { headroomOf } from '../../../rater/usage/headroom.js';
import { usageNeeds } from '../../../rater/usage/needs.js';
import { costOfExtra, rateUsage } from '../../../rater/usage/rate-usage.js';
import { anyRating, measure, NOW, needsOf } from './ratings.js';
import { pack } from './thread.mjs';

test('each step gives in a worker thread what it gives here', async () => {
  const extra = { meterId: 'meter', quantity: new Decimal(50), at: NOW };
  const steps = fc.sample(anyRating, { seed: 12, numRuns: 25 }).flatMap((rating) => {
    const needs = needsOf(rating, [NOW - DAY_MS]);
    const measured = measure(needs, rating.events);
    const charges = rateUsage(measured);
    const request = { subscription: needs.subscription, period: needs.own.period };
    const meters = new Map([['meter', { rule: needs.reads[0].rule, entitlements: [] }]]);
    return [
      ['usage/needs.js', usageNeeds, request, { meters, now: NOW, mayReprice: false }],
      ['usage/rate-usage.js', rateUsage, measured],
      ['usage/rate-usage.js', costOfExtra, charges, extra],
      ['usage/headroom.js', headroomOf, charges, new Decimal(25)],
    ];
  });
  const calls = pack(steps.map(([file, step, ...parameters]) => [file, step.name, ...parameters]));
  const worker = new Worker(new URL('thread.mjs', import.meta.url), { workerData: { calls } });
  const [answers] = await once(worker, 'message');
  expect(answers).toEqual(pack(steps.map(([, step, ...parameters]) => step(...parameters))));
});
