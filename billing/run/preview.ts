import type { Instant, TimeRange } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import type { Sql } from '../../platform/postgres/database.js';
import { transactionWithWaits } from '../../platform/postgres/wait-outside.js';
import { billingStart, currentPeriod } from '../../rater/periods/periods.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import { applyCredits } from '../documents/apply-credits.js';
import type { BillingDocument } from '../documents/document.js';
import { withDates } from '../documents/finalize.js';
import { addressDocuments } from '../terms/invoice-terms.js';
import { blankState, selectStates } from './billing-state.js';
import type { BillingContext } from './context.js';
import { subscriptionDraft } from './reconcile.js';
import { MOST_PERIODS_PER_PASS, nextBillingAt } from './scope.js';
import { loadDrafts, updateDrafts } from './update-drafts.js';

/** The invoice at a period's end. If that is still to come, with the corrections that wait for it. */
export async function previewPeriod(
  context: BillingContext,
  subscription: Subscription,
  period: TimeRange,
): Promise<BillingDocument> {
  const { database, clock } = context.platform;
  const { id } = subscription;
  const isNext = currentPeriod(subscription, clock.now()).end === period.end;
  const invoice = await transactionWithWaits(
    database,
    async (snapshot) => {
      const clauses = 'subscription_id = $1 AND (billed_through >= $2) IS NOT TRUE';
      const stored = isNext
        ? await selectStates(snapshot, clauses, [id, new Date(period.end)])
        : [];
      const state = {
        ...(stored[0] ?? blankState(subscription)),
        billedThrough: period.end - 1,
      };
      const drafts = await loadDrafts(snapshot, stored, '');
      const options = {
        now: period.end,
        graceMs: 0,
        waitsForMeters: true,
        ignoresBilled: stored.length === 0,
      };
      const [outcome] = await updateDrafts(
        context,
        snapshot,
        [{ subscription, state }],
        drafts,
        options,
      );
      const fields = {
        kind: 'invoice',
        reason: 'SUBSCRIPTION_CYCLE',
        chargesDueAt: period.end,
        period,
      } as const;
      return (
        drafts.of(id).find(({ chargesDueAt }) => chargesDueAt === period.end) ??
        (outcome && subscriptionDraft(outcome.statement, fields))
      );
    },
    { snapshot: true },
  );
  const [shown] = await asIfFinalized(context, invoice ? [invoice] : []);
  return shown as BillingDocument;
}

/** See `Invoices.preview`. */
export async function previewAhead(
  context: BillingContext,
  sql: Sql,
  subscription: Subscription,
  until: Instant | undefined,
): Promise<BillingDocument[]> {
  const stored = await selectStates(sql, 'subscription_id = $1', [subscription.id]);
  const state = { ...(stored[0] ?? blankState(subscription)), reviewFixed: true };
  const from = Math.max(billingStart(subscription), state.billedThrough);
  const through = until ?? currentPeriod(subscription, from).end;
  const drafts = await loadDrafts(sql, stored, '');
  const options = { now: through, graceMs: 0, waitsForMeters: true };
  const [outcome] = await updateDrafts(context, sql, [{ subscription, state }], drafts, options);
  if (outcome && nextBillingAt(subscription, outcome.statement.scope.through, 0) <= through) {
    throw invalidField('through', `must be within ${MOST_PERIODS_PER_PASS} billing periods`);
  }
  const changed = drafts
    .all()
    .filter((draft) => drafts.hasChanged(draft) && draft.lines.length > 0);
  return asIfFinalized(context, changed);
}

async function asIfFinalized(
  context: BillingContext,
  drafts: readonly BillingDocument[],
): Promise<BillingDocument[]> {
  const { database, clock } = context.platform;
  const credited = await applyCredits(database, drafts, (usage) =>
    context.wallets.previewSettlement(usage),
  );
  return (await addressDocuments(context, database, credited)).map((draft) =>
    withDates({ ...draft, approveAt: undefined }, draft.chargesDueAt ?? clock.now()),
  );
}
