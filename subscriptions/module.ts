import type { Catalog } from '../catalog/catalog.js';
import type { Subscribers, UseChecks } from '../catalog/hooks.js';
import { SECOND_MS } from '../core/clock.js';
import type { Hook } from '../platform/hook.js';
import type { Job, Module } from '../platform/module.js';
import type { Outbox } from '../platform/outbox.js';
import type { Platform } from '../platform/platform.js';
import { where } from '../platform/postgres/conditions.js';
import { readSettings } from '../platform/read-settings.js';
import { planSyncRoute, subscribersOf, subscriptionUses } from './changes/follow-catalog.js';
import type { SubscriptionContext } from './context.js';
import type { SubscriptionHooks } from './hooks.js';
import { cancelRoutes } from './http/cancel-routes.js';
import { changeRoutes } from './http/change-routes.js';
import { lineRoutes } from './http/line-routes.js';
import { pauseRoutes } from './http/pause-routes.js';
import { subscriptionRoutes } from './http/routes.js';
import { scheduleRoutes } from './http/schedule-routes.js';
import { LOCK, SubscriptionStore } from './model/store.js';
import { subscriptionSettings } from './settings.js';
import type { Subscriptions } from './subscriptions.js';

export interface SubscriptionsDependencies {
  readonly platform: Platform;
  readonly outbox: Outbox;
  readonly catalog: Catalog;
  readonly hooks: Hook<SubscriptionHooks>;
}

export interface SubscriptionsModule extends Module, Subscriptions {
  /** For the contract routes, which edit the same records. */
  readonly context: SubscriptionContext;
  readonly subscribers: Subscribers;
  readonly useChecks: UseChecks;
}

const TRANSITIONS_PER_BATCH = 200;

export function createSubscriptions({
  platform,
  outbox,
  catalog,
  hooks,
}: SubscriptionsDependencies): SubscriptionsModule {
  const settings = readSettings(subscriptionSettings, platform.variables);
  const store = new SubscriptionStore(platform, catalog, outbox, hooks);
  const context = { platform, catalog, store, weekStart: settings.METERLINE_WEEK_START };
  const routes = [
    subscriptionRoutes,
    cancelRoutes,
    pauseRoutes,
    changeRoutes,
    scheduleRoutes,
    lineRoutes,
    planSyncRoute,
  ].flatMap((declare) => declare(context));
  return Object.assign(store, {
    context,
    routes,
    jobs: [transitionsJob(context)],
    subscribers: subscribersOf(context),
    useChecks: subscriptionUses(context),
  });
}

/** Announces the trials, pauses and subscriptions that have begun or ended with time. */
function transitionsJob({ platform, store }: SubscriptionContext): Job {
  const announceBatch = (): Promise<number> =>
    platform.database.transaction(async (transaction) => {
      const now = platform.clock.now();
      const due = await store.select(
        transaction,
        [where`next_transition_at <= ${new Date(now)}`],
        `LIMIT ${TRANSITIONS_PER_BATCH} ${LOCK} SKIP LOCKED`,
      );
      if (due.length > 0) await store.announceTransitions(transaction, due, now);
      return due.length;
    });
  return {
    name: 'subscription-transitions',
    everyMs: 5 * SECOND_MS,
    run: async (signal) => {
      while (!signal.aborted && (await announceBatch()) === TRANSITIONS_PER_BATCH);
    },
  };
}
