import type { Outbox, OutgoingMessage } from '../../platform/outbox.js';
import type { Platform } from '../../platform/platform.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { SubscriptionEvent, SubscriptionEventKind } from '../hooks.js';
import { presentSubscription } from '../http/present.js';
import type { Subscription } from './subscription.js';

const WEBHOOK_NAMES: Readonly<Record<SubscriptionEventKind, string>> = {
  created: 'subscription.created',
  activated: 'subscription.activated',
  updated: 'subscription.updated',
  paused: 'subscription.paused',
  resumed: 'subscription.resumed',
  ended: 'subscription.cancelled',
  deleted: 'subscription.deleted',
};

/** Tells webhooks, and the caches of every process, what has become of subscriptions. */
export class Announcer {
  readonly #platform: Platform;
  readonly #outbox: Outbox;

  constructor(platform: Platform, outbox: Outbox) {
    this.#platform = platform;
    this.#outbox = outbox;
  }

  async announce(
    transaction: Transaction,
    changed: readonly Subscription[],
    events: readonly SubscriptionEvent[],
  ): Promise<void> {
    for (const { environmentId, externalCustomerId } of changed) {
      const change = { topic: 'customer', environmentId, externalCustomerId } as const;
      await this.#platform.changes.publish(transaction, change);
    }
    const messages = events
      .filter(({ kind, subscription }) => kind !== 'activated' || subscription.stage === 'active')
      .map(({ kind, subscription }) => this.#message(WEBHOOK_NAMES[kind], subscription));
    await this.#outbox.enqueue(transaction, messages);
  }

  /** Sends a webhook about each subscription, for news that is no event of its own. */
  notify(
    transaction: Transaction,
    eventType: string,
    subscriptions: readonly Subscription[],
  ): Promise<void> {
    const messages = subscriptions.map((subscription) => this.#message(eventType, subscription));
    return this.#outbox.enqueue(transaction, messages);
  }

  #message(eventType: string, subscription: Subscription): OutgoingMessage {
    const { environmentId, customerId } = subscription;
    const now = this.#platform.clock.now();
    return {
      environmentId,
      customerId,
      eventType,
      // The outbox asks only for those that an endpoint wants, and for a few at a time.
      get payload(): OutgoingMessage['payload'] {
        return { subscription: presentSubscription(subscription, now) };
      },
    };
  }
}
