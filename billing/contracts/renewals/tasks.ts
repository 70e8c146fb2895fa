import { type Instant, MINUTE_MS, SECOND_MS } from '../../../core/clock.js';
import { ApiError } from '../../../core/errors.js';
import type { Job } from '../../../platform/module.js';
import { TEXT } from '../../../platform/postgres/columns.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import { RowMapping } from '../../../platform/postgres/row-mapping.js';
import { startDrafting } from '../../../subscriptions/context.js';
import type { SubscriptionEvent } from '../../../subscriptions/hooks.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import type { ContractContext } from '../context.js';
import { renew } from './renew.js';
import { findRenewal } from './succession.js';

/** A renewal is in place before its contract ends, so that entitlements never lapse between them. */
const RENEWAL_LEAD_MS = MINUTE_MS;
const TASKS_PER_READ = 100;

interface Task {
  readonly subscriptionId: string;
  readonly environmentId: string;
  readonly kind: keyof typeof DUE_AT;
}

const taskRows = new RowMapping<Task>({ subscriptionId: TEXT, environmentId: TEXT, kind: TEXT });

const DUE_AT = {
  remind: ({ contract }) => contract.renewalReminderAt,
  renew: ({ contract: { renewalPolicy = 'do_not_renew' }, end }) =>
    renewalPolicy === 'do_not_renew' || end === undefined ? undefined : end - RENEWAL_LEAD_MS,
} satisfies Record<string, (contract: Subscription) => Instant | undefined>;

function dueAt(kind: Task['kind'], contract: Subscription | undefined): Instant | undefined {
  return contract?.stage === 'active' && !contract.cancellation
    ? DUE_AT[kind](contract)
    : undefined;
}

/** Keeps a contract's reminder and automatic renewal in step with it, in the change's transaction. */
export async function scheduleTasks(
  transaction: Transaction,
  { subscription, before }: SubscriptionEvent,
): Promise<void> {
  for (const kind of ['remind', 'renew'] as const) {
    const at = dueAt(kind, subscription);
    if (at === dueAt(kind, before)) continue;
    const key = [subscription.id, kind];
    await transaction.query(
      'DELETE FROM contract_tasks WHERE subscription_id = $1 AND kind = $2',
      key,
    );
    if (at === undefined) continue;
    await transaction.query('INSERT INTO contract_tasks VALUES ($1, $2, $3, $4)', [
      ...key,
      subscription.environmentId,
      new Date(at),
    ]);
  }
}

export function renewalJob(context: ContractContext): Job {
  const { database, clock } = context.platform;
  return {
    name: 'contract-renewals',
    everyMs: 5 * SECOND_MS,
    async run(signal): Promise<void> {
      // A renewal that is long overdue may itself be due, so read again until nothing is.
      while (!signal.aborted) {
        const due = await taskRows.query(
          database,
          'SELECT * FROM contract_tasks WHERE due_at <= $1 ORDER BY due_at LIMIT $2',
          [new Date(clock.now()), TASKS_PER_READ],
        );
        if (due.length === 0) return;
        for (const task of due) await perform(context, task);
      }
    },
  };
}

async function perform(context: ContractContext, task: Task): Promise<void> {
  const { store, platform } = context;
  const once = (
    work: (transaction: Transaction, contract: Subscription) => unknown,
  ): Promise<void> =>
    platform.database.transaction(async (transaction) => {
      const contract = await store.lockOne(transaction, task.environmentId, task.subscriptionId);
      const taken = await transaction.query(
        'DELETE FROM contract_tasks WHERE subscription_id = $1 AND kind = $2 AND due_at <= $3 RETURNING 1',
        [contract.id, task.kind, new Date(platform.clock.now())],
      );
      if (taken.length > 0 && !(await findRenewal(transaction, contract))) {
        await work(transaction, contract);
      }
    });
  const announce = (eventType: string): Promise<void> =>
    once((transaction, contract) => store.announcer.notify(transaction, eventType, [contract]));
  if (task.kind === 'remind') return announce('subscription.renewal.due');
  try {
    await once(async (transaction, contract) => {
      const drafting = await startDrafting(context, transaction, contract.environmentId);
      await renew(context, drafting, contract, { activates: true, isAutomatic: true });
    });
  } catch (error) {
    if (!(error instanceof ApiError) || error.status >= 500) throw error;
    platform.logger.warn({ err: error, contract: task.subscriptionId }, 'A renewal was refused');
    await announce('subscription.renewal.failed');
  }
}
