import { billingStart, currentPeriod } from '../../catalog/subscriptions/periods.js';
import type { Subscription } from '../../catalog/subscriptions/subscription.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import { applyCredits } from '../documents/apply-credits.js';
import type { BillingDocument } from '../documents/document.js';
import { withDates } from '../documents/finalize.js';
import { addressDocuments } from '../terms/invoice-terms.js';
import { blankAccount, selectAccounts } from './accounts.js';
import type { BillingContext } from './context.js';
import { DraftSet } from './draft-set.js';
import { draw, loadDrafts } from './draw.js';
import { subscriptionDraft } from './reconcile.js';
import { MOST_PERIODS_PER_PASS, nextBillingAt } from './scope.js';

/** The invoice at a period's end. If that is still to come, with the corrections that wait for it. */
export async function previewPeriod(
  context: BillingContext,
  subscription: Subscription,
  period: TimeRange,
): Promise<BillingDocument> {
  const { database, clock } = context.platform;
  const { id } = subscription;
  const isNext = currentPeriod(subscription, clock.now()).end === period.end;
  const invoice = await database.transaction(
    async (snapshot) => {
      const clauses = 'subscription_id = $1 AND (billed_through >= $2) IS NOT TRUE';
      const stored = isNext
        ? await selectAccounts(snapshot, clauses, [id, new Date(period.end)])
        : [];
      const account = {
        ...(stored[0] ?? blankAccount(subscription)),
        billedThrough: period.end - 1,
      };
      const drafts = await loadDrafts(snapshot, stored, '');
      const options = {
        now: period.end,
        graceMs: 0,
        waitsForMeters: true,
        ignoresBilled: stored.length === 0,
      };
      const [outcome] = await draw(context, snapshot, [{ subscription, account }], drafts, options);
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

export async function previewFromStart(
  context: BillingContext,
  subscription: Subscription,
  through: Instant = currentPeriod(subscription, billingStart(subscription)).end,
): Promise<BillingDocument[]> {
  const drafts = new DraftSet([]);
  const subject = { subscription, account: blankAccount(subscription) };
  const options = { now: through, graceMs: 0, waitsForMeters: true, ignoresBilled: true };
  const [outcome] = await draw(context, context.platform.database, [subject], drafts, options);
  if (outcome && nextBillingAt(subscription, outcome.statement.scope.through, 0) <= through) {
    throw new ApiError(
      'validation_error',
      `A preview covers at most ${MOST_PERIODS_PER_PASS} billing periods`,
    );
  }
  return asIfFinalized(context, drafts.all());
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
