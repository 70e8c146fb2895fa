import type { Catalog } from '../../catalog/catalog.js';
import type { Instant } from '../../core/clock.js';
import { notFound } from '../../core/errors.js';
import { groupBy } from '../../core/group-by.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { Hook } from '../../platform/hook.js';
import type { Outbox } from '../../platform/outbox.js';
import type { Platform } from '../../platform/platform.js';
import {
  type Condition,
  joinConditions,
  toDate,
  where,
} from '../../platform/postgres/conditions.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import {
  INLINE_FIELDS,
  type InlineField,
  type SubscriptionEvent,
  type SubscriptionHooks,
} from '../hooks.js';
import type { Subscriptions } from '../subscriptions.js';
import { Announcer } from './announcer.js';
import { assertBounded, assertCustomerHasRoom } from './bounds.js';
import { fromDocuments, type StoredSubscription } from './stored-subscription.js';
import { type Subscription, statusAt } from './subscription.js';
import { writeRevisions, writeRows } from './subscription-rows.js';
import { transitionsUntil } from './transitions.js';

export interface Edit {
  /** As it was read under its lock. Absent on a new subscription. */
  readonly before?: Subscription;
  readonly after: Subscription;
  /** What the history calls this edit. */
  readonly action: string;
  readonly affectsFrom?: Instant;
  /** The request that made a new subscription, for the records that it lists inline. */
  readonly request?: { readonly [Field in InlineField]?: readonly unknown[] | null };
  readonly isRenewal?: boolean;
  /** It follows from terms that were accepted earlier, so no bound may refuse it. */
  readonly isForced?: boolean;
}

/** It lets rows of other tables go on referring to the subscription meanwhile. */
export const LOCK = 'FOR NO KEY UPDATE';

/** The only writer of subscriptions, so that no change goes unrecorded or unannounced. */
export class SubscriptionStore implements Subscriptions {
  readonly announcer: Announcer;
  readonly #platform: Platform;
  readonly #catalog: Catalog;
  readonly #hooks: Hook<SubscriptionHooks>;

  constructor(
    platform: Platform,
    catalog: Catalog,
    outbox: Outbox,
    hooks: Hook<SubscriptionHooks>,
  ) {
    this.#platform = platform;
    this.#catalog = catalog;
    this.announcer = new Announcer(platform, outbox);
    this.#hooks = hooks;
  }

  async byCustomer(
    sql: Sql,
    environmentId: string,
    customerIds: readonly string[],
    endedAfter?: Instant,
  ): Promise<Map<string, Subscription[]>> {
    if (customerIds.length === 0) return new Map();
    const found = await this.select(sql, [
      where`environment_id = ${environmentId} AND stage <> 'draft'`,
      where`customer_id = ANY(${customerIds})`,
      notEndedBy(endedAfter),
    ]);
    return groupBy(found, ({ customerId }) => customerId);
  }

  async byId(
    sql: Sql,
    environmentId: string,
    ids: readonly string[],
    ending = '',
  ): Promise<Map<string, Subscription>> {
    if (ids.length === 0) return new Map();
    const conditions = [where`environment_id = ${environmentId} AND id = ANY(${ids})`];
    const found = await this.select(sql, conditions, ending);
    return new Map(found.map((subscription) => [subscription.id, subscription]));
  }

  async require(sql: Sql, environmentId: string, id: string, ending = ''): Promise<Subscription> {
    const subscription = (await this.byId(sql, environmentId, [id], ending)).get(id);
    if (subscription === undefined) throw notFound('subscription', id);
    return subscription;
  }

  lock(
    transaction: Transaction,
    environmentId: string,
    ids: readonly string[],
  ): Promise<Map<string, Subscription>> {
    return this.byId(transaction, environmentId, ids, LOCK);
  }

  lockOne(transaction: Transaction, environmentId: string, id: string): Promise<Subscription> {
    return this.require(transaction, environmentId, id, LOCK);
  }

  after(
    sql: Sql,
    afterId: string,
    limit: number,
    only: { environmentId?: string; planId?: string; endedAfter?: Instant } = {},
  ): Promise<Subscription[]> {
    const conditions = [
      where`id > ${afterId} AND stage <> 'draft'`,
      where`environment_id = ${only.environmentId}`,
      where`plan_id = ${only.planId}`,
      notEndedBy(only.endedAfter),
    ];
    return this.select(sql, conditions, `LIMIT ${Math.trunc(limit)}`);
  }

  /** In order of id, which is also the order in which every writer locks. */
  async select(
    sql: Sql,
    conditions: readonly (Condition | undefined)[],
    ending = '',
  ): Promise<Subscription[]> {
    const { text, values } = joinConditions(conditions);
    const statement = `SELECT document FROM subscriptions WHERE ${text} ORDER BY id ${ending}`;
    return this.fromRows(sql, await sql.query(statement, values));
  }

  fromRows(sql: Sql, rows: readonly { document: StoredSubscription }[]): Promise<Subscription[]> {
    const documents = rows.map(({ document }) => document);
    return fromDocuments(sql, this.#catalog, documents);
  }

  async confirmPayment(transaction: Transaction, environmentId: string, id: string): Promise<void> {
    const conditions = [
      where`environment_id = ${environmentId} AND id = ${id} AND stage = 'incomplete'`,
    ];
    const [before] = await this.select(transaction, conditions, LOCK);
    if (before === undefined) return;
    await this.save(transaction, { before, after: { ...before, stage: 'active' }, action: 'paid' });
  }

  async save(transaction: Transaction, edit: Edit): Promise<Subscription> {
    const [saved = edit.after] = await this.saveAll(transaction, [edit]);
    return saved;
  }

  async saveAll(transaction: Transaction, edits: readonly Edit[]): Promise<Subscription[]> {
    if (edits.length === 0) return [];
    const now = this.#platform.clock.now();
    const events: SubscriptionEvent[] = [];
    const saved = await mapYielding(
      edits,
      ({ before, after, affectsFrom, isRenewal, isForced }) => {
        if (!isForced) assertBounded(after, now, before);
        const version = (before?.version ?? 0) + 1;
        const edited = { ...after, announced: before?.announced, version, updatedAt: now };
        const subscription = announcedAt(edited, now);
        const kinds = transitionsUntil(edited, now);
        if (before === undefined) events.push({ kind: 'created', subscription, isRenewal });
        else if (kinds.length === 0) kinds.push('updated');
        const from = before?.stage === 'active' ? affectsFrom : subscription.start;
        events.push(...kinds.map((kind) => ({ kind, subscription, before, affectsFrom: from })));
        return subscription;
      },
    );
    await writeRows(transaction, saved);
    for (const { after } of edits.filter(addsToCustomer)) {
      await assertCustomerHasRoom(transaction, after, now);
    }
    await writeRevisions(
      transaction,
      edits.map(({ after, action, affectsFrom }) => ({ id: after.id, action, affectsFrom })),
    );
    await this.announcer.announce(transaction, saved, events);
    for (const [index, edit] of edits.entries()) {
      if (edit.before === undefined)
        await this.#attachRecords(transaction, saved[index] as Subscription, edit);
    }
    await this.#tellListeners(transaction, events);
    return saved;
  }

  /** Tells of what time has done to subscriptions that the caller has locked. */
  async announceTransitions(
    transaction: Transaction,
    due: readonly Subscription[],
    now: Instant,
  ): Promise<void> {
    const events: SubscriptionEvent[] = [];
    const saved = due.map((before) => {
      const subscription = announcedAt(before, now);
      events.push(...transitionsUntil(before, now).map((kind) => ({ kind, subscription, before })));
      return subscription;
    });
    await writeRows(transaction, saved);
    await this.announcer.announce(transaction, saved, events);
    await this.#tellListeners(transaction, events);
  }

  async deleteDraft(transaction: Transaction, subscription: Subscription): Promise<void> {
    const events = [{ kind: 'deleted', subscription }] as const;
    await this.announcer.announce(transaction, [subscription], events);
    await this.#tellListeners(transaction, events);
    await transaction.query('DELETE FROM subscriptions WHERE id = $1', [subscription.id]);
  }

  /** Gives a new subscription its predecessor's entitlements, and what its request lists. */
  async #attachRecords(
    transaction: Transaction,
    subscription: Subscription,
    { request }: Edit,
  ): Promise<void> {
    const { environmentId, previousSubscriptionId } = subscription;
    if (previousSubscriptionId !== undefined) {
      const previous = await this.require(transaction, environmentId, previousSubscriptionId);
      await this.#catalog.carryEntitlements({ transaction, environmentId }, previous, subscription);
    }
    for (const field of INLINE_FIELDS) {
      const items = request?.[field];
      if (items)
        await this.#hooks.target.inlineFields[field].attach(transaction, subscription, items);
    }
  }

  async #tellListeners(
    transaction: Transaction,
    events: readonly SubscriptionEvent[],
  ): Promise<void> {
    if (events.length === 0) return;
    for (const listener of this.#hooks.target.listeners) {
      await listener.followSubscriptions(transaction, events);
    }
  }
}

/** Whether the edit gives the customer one more subscription to load. */
function addsToCustomer({ before, after, isForced }: Edit): boolean {
  return !isForced && after.stage !== 'draft' && (before?.stage ?? 'draft') === 'draft';
}

export function notEndedBy(instant: Instant | undefined): Condition | undefined {
  return where`end_date IS NULL OR end_date > ${toDate(instant)}`;
}

function announcedAt(subscription: Subscription, at: Instant): Subscription {
  return { ...subscription, announced: { status: statusAt(subscription, at), at } };
}
