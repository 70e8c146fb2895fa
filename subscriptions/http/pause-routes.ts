import { z } from 'zod';
import { addDays } from '../../core/calendar/dates.js';
import type { Instant } from '../../core/clock.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import {
  booleanField,
  choiceField,
  metadataField,
  wholeNumberField,
} from '../../platform/http/fields.js';
import { clearable, descriptionField } from '../../platform/http/record-fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { currentPeriod } from '../../rater/periods/periods.js';
import { requireStatus } from '../changes/life-cycle.js';
import { requirePendingPause, resumed, withPause } from '../changes/pauses.js';
import type { SubscriptionContext } from '../context.js';
import { PAUSE_POLICIES, type Pause, type Subscription } from '../model/subscription.js';
import { optionalInstant } from './line-schemas.js';
import {
  pauseResponse,
  presentPause,
  presentSubscription,
  subscriptionResponse,
} from './present.js';
import { TAG } from './routes.js';

export const PAUSABLE = ['trialing', 'active', 'paused'] as const;
export const pausePolicyField = clearable(choiceField(PAUSE_POLICIES));

const pauseSchema = z.object({
  pause_mode: clearable(choiceField(['immediate', 'scheduled', 'period_end'])),
  pause_start: optionalInstant,
  pause_end: optionalInstant,
  pause_days: clearable(wholeNumberField(1, 3650)),
  unpause_extension_policy: pausePolicyField.describe('`extend` unless given'),
  reason: descriptionField,
  metadata: metadataField.nullish(),
  dry_run: booleanField.nullish(),
});

const resumeSchema = z.object({
  resume_mode: clearable(choiceField(['immediate', 'scheduled', 'auto'])),
  resume_date: optionalInstant.describe('For the mode `scheduled`'),
  dry_run: booleanField.nullish(),
});

const changeResponse = pauseResponse.extend({
  subscription: subscriptionResponse,
  dry_run: z.boolean(),
});

export function pauseRoutes({ store, platform }: SubscriptionContext): Route[] {
  const common = { tag: TAG, scope: 'admin', method: 'POST', response: changeResponse } as const;
  const answer = (
    subscription: Subscription,
    pause: Pause,
    isDryRun: boolean | null | undefined,
  ): z.output<typeof changeResponse> => ({
    ...presentPause(subscription, pause, platform.clock.now()),
    subscription: presentSubscription(subscription, platform.clock.now()),
    dry_run: isDryRun ?? false,
  });
  return [
    writeRoute({
      ...common,
      path: '/v1/subscriptions/{id}/pause',
      operationId: 'pauseSubscription',
      summary: 'Pause a subscription',
      body: pauseSchema,
      handle: async ({ transaction, environmentId, params, body }) => {
        const before = await store.lockOne(transaction, environmentId, params.id);
        const now = platform.clock.now();
        requireStatus(before, now, PAUSABLE, 'paused');
        const pause = readPause(before, body, now);
        const after = withPause(before, pause, { start: 'pause_start', end: 'pause_end' });
        const edit = { before, after, action: 'paused', affectsFrom: pause.start };
        return answer(
          body.dry_run ? after : await store.save(transaction, edit),
          pause,
          body.dry_run,
        );
      },
    }),
    writeRoute({
      ...common,
      path: '/v1/subscriptions/{id}/resume',
      operationId: 'resumeSubscription',
      summary: 'Resume a subscription, or drop a pause that has not begun',
      body: resumeSchema,
      handle: async ({ transaction, environmentId, params, body }) => {
        const before = await store.lockOne(transaction, environmentId, params.id);
        const now = platform.clock.now();
        requireStatus(before, now, PAUSABLE, 'resumed');
        const pause = requirePendingPause(before, now);
        const at = readResumeDate(pause, body, now);
        const after = resumed(before, pause, at);
        const affectsFrom = Math.min(at, pause.end ?? at);
        const edit = { before, after, action: 'resumed', affectsFrom };
        const ended = { ...pause, end: Math.max(at, pause.start) };
        return answer(
          body.dry_run ? after : await store.save(transaction, edit),
          ended,
          body.dry_run,
        );
      },
    }),
    readRoute({
      tag: TAG,
      scope: 'read',
      method: 'GET',
      path: '/v1/subscriptions/{id}/pauses',
      operationId: 'listSubscriptionPauses',
      summary: "List a subscription's pauses",
      description: "One page inside a list, which is how Flexprice's SDK reads it.",
      response: z.array(z.object({ items: z.array(pauseResponse), total: z.int() })),
      handle: async ({ environmentId, params }) => {
        const subscription = await store.require(platform.database, environmentId, params.id);
        const now = platform.clock.now();
        const items = subscription.pauses.map((pause) => presentPause(subscription, pause, now));
        return [{ items, total: items.length }];
      },
    }),
  ];
}

function readPause(
  subscription: Subscription,
  request: z.output<typeof pauseSchema>,
  now: Instant,
): Pause {
  const mode = request.pause_mode ?? (request.pause_start ? 'scheduled' : 'immediate');
  const start = {
    immediate: Math.max(now, subscription.start),
    period_end: currentPeriod(subscription, now).end,
    scheduled: request.pause_start ?? undefined,
  }[mode];
  if (start === undefined) throw invalidField('pause_start', 'is required for a scheduled pause');
  const days = request.pause_days;
  if (days && request.pause_end) throw invalidField('pause_days', 'cannot go with a pause_end');
  return {
    id: newId('pause'),
    start,
    end: days ? addDays(start, days, subscription.timeZone) : (request.pause_end ?? undefined),
    policy: request.unpause_extension_policy ?? 'extend',
    reason: request.reason ?? undefined,
    metadata: request.metadata ?? {},
    createdAt: now,
  };
}

function readResumeDate(
  pause: Pause,
  request: z.output<typeof resumeSchema>,
  now: Instant,
): Instant {
  const mode = request.resume_mode ?? (request.resume_date ? 'scheduled' : 'immediate');
  if (mode === 'immediate') return now;
  const at = request.resume_date ?? pause.end;
  if (at === undefined) throw invalidField('resume_date', 'is required, as the pause has no end');
  if (pause.end !== undefined && at > pause.end) {
    throw new ApiError('invalid_operation', 'The pause ends before the resume_date');
  }
  return at;
}
