import { FOREVER } from '../../core/calendar/ranges.js';
import { type Instant, SECOND_MS } from '../../core/clock.js';
import { ZERO } from '../../core/decimal.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { carriedCredit, carryLine } from '../documents/apply-credits.js';
import { type BillingDocument, subscriptionIdsOf } from '../documents/document.js';
import { deleteDocuments, saveDocuments } from '../documents/document-store.js';
import { finalizeDocuments } from '../documents/finalize.js';
import { messageAbout } from '../documents/messages.js';
import { type BillingState, saveStates } from './billing-state.js';
import type { BillingContext } from './context.js';
import type { DraftSet } from './draft-set.js';
import { subscriptionDraft } from './reconcile.js';
import { nextBillingAt } from './scope.js';
import { type DraftOptions, loadDrafts, type Outcome, updateDrafts } from './update-drafts.js';

const METER_RETRY_MS = 10 * SECOND_MS;

export interface BillOptions extends DraftOptions {
  /** Which drafts to finalize. Absent: those whose time has come. */
  readonly finalizes?: (draft: BillingDocument) => boolean;
}

export interface Billed {
  /** Those that were made, changed or finalized. */
  readonly documents: readonly BillingDocument[];
  readonly states: readonly BillingState[];
  /** How many subscriptions wait for a meter to count older events. */
  readonly waiting: number;
}

/** One pass over locked states of one environment. They commit with their documents. */
export async function billSubscriptions(
  context: BillingContext,
  transaction: Transaction,
  states: readonly BillingState[],
  options: BillOptions,
): Promise<Billed> {
  if (states[0] === undefined) return { documents: [], states: [], waiting: 0 };
  const ids = states.map(({ subscriptionId }) => subscriptionId);
  const stored = await context.subscriptions.byId(transaction, states[0].environmentId, ids);
  const subjects = states.map((state) => {
    const subscription = stored.get(state.subscriptionId);
    if (subscription !== undefined) return { subscription, state };
    throw new Error(`The billed subscription ${state.subscriptionId} is missing`);
  });
  const drafts = await loadDrafts(transaction, states, 'FOR UPDATE');
  const outcomes = await updateDrafts(context, transaction, subjects, drafts, options);
  await payOutCarriedCredit(transaction, outcomes, drafts);
  await closeIdlePeriods(context, transaction, outcomes);

  const now = context.platform.clock.now();
  const { finalizes = ({ approveAt = FOREVER }) => approveAt <= now } = options;
  const unread = new Set(
    outcomes.filter((each) => !each.hasReadUsage).map((each) => each.subscription.id),
  );
  const isCurrent = ({ lines }: BillingDocument): boolean =>
    !lines.some(({ source }) => source?.usagePeriod && unread.has(source.subscriptionId));
  const ready = new Set(
    drafts.all().filter((draft) => draft.lines.length > 0 && isCurrent(draft) && finalizes(draft)),
  );
  const edited = drafts.all().filter((draft) => drafts.hasChanged(draft) && !ready.has(draft));
  const saved = await saveDrafts(context, transaction, edited, now);
  const finalized = await finalizeDocuments(context, transaction, [...ready]);

  const carrying = new Set(
    finalized
      .filter(({ lines }) => lines.some(({ role }) => role === 'carry'))
      .flatMap(subscriptionIdsOf),
  );
  const advanced = outcomes.map((outcome) => {
    const { id } = outcome.subscription;
    const open = drafts
      .of(id)
      .filter((draft) => !ready.has(draft) && subscriptionIdsOf(draft).includes(id));
    const state = advance(context, outcome, open, options);
    const mayPayOut = carrying.has(id) && !outcome.statement.hasNextInvoice;
    return mayPayOut ? { ...state, nextRunAt: options.now } : state;
  });
  await saveStates(transaction, advanced);
  const waiting = options.graceMs === FOREVER ? 0 : unread.size;
  return { documents: [...saved, ...finalized], states: advanced, waiting };
}

function advance(
  { settings }: BillingContext,
  { subscription, state, statement, hasReadUsage, deferred }: Outcome,
  open: readonly BillingDocument[],
  options: BillOptions,
): BillingState {
  const graceMs = settings.METERLINE_BILLING_GRACE_SECONDS * SECOND_MS;
  const { through, periods } = statement.scope;
  // Events that arrive within the grace time are not reported as late, so look again after it.
  const closedEarly = periods.filter(({ end }) => end + graceMs > options.now);
  const deferredUsage = deferred.flatMap(({ source }) => source?.usagePeriod ?? []);
  const unreviewed = hasReadUsage ? FOREVER : state.reviewUsageFrom;
  const nextRunAt = Math.min(
    nextBillingAt(subscription, through, graceMs),
    unreviewed === FOREVER ? FOREVER : options.now,
    ...closedEarly.map(({ end }) => end + graceMs),
    ...open.map(({ approveAt = FOREVER }) => approveAt),
  );
  const isWaiting = !hasReadUsage && options.graceMs !== FOREVER;
  return {
    ...state,
    billedThrough: through,
    reviewUsageFrom: Math.min(
      unreviewed,
      ...[...closedEarly, ...deferredUsage].map(({ start }) => start + 1),
    ),
    // Once every period has been looked at and none is short, this subscription lost nothing.
    lostUsageThrough:
      hasReadUsage && state.reviewUsageFrom <= 0 && statement.shortPeriods.size === 0
        ? -FOREVER
        : state.lostUsageThrough,
    reviewFixed: deferred.length > deferredUsage.length,
    hasDrafts: open.length > 0,
    nextRunAt: isWaiting ? options.now + METER_RETRY_MS : nextRunAt,
  };
}

/** A draft that has lost all its lines is deleted. */
async function saveDrafts(
  { outbox }: BillingContext,
  transaction: Transaction,
  drafts: readonly BillingDocument[],
  now: Instant,
): Promise<BillingDocument[]> {
  const emptied = drafts.filter(({ lines }) => lines.length === 0);
  await deleteDocuments(transaction, emptied);
  const saved = await saveDocuments(
    transaction,
    drafts.filter(({ lines }) => lines.length > 0),
    now,
  );
  await outbox.enqueue(transaction, [
    ...emptied.map((draft) => messageAbout(draft, 'deleted')),
    ...saved.map((draft) => messageAbout(draft, draft.version === 1 ? 'drafted' : 'updated')),
  ]);
  return saved;
}

/** Credit that no invoice is left to use becomes a credit note. */
async function payOutCarriedCredit(
  transaction: Transaction,
  outcomes: readonly Outcome[],
  drafts: DraftSet,
): Promise<void> {
  const finished = outcomes.filter(
    ({ statement, subscription }) =>
      !statement.hasNextInvoice && drafts.of(subscription.id).length === 0,
  );
  if (finished.length === 0) return;
  const carried = await carriedCredit(
    transaction,
    finished.map(({ subscription }) => subscription.id),
  );
  for (const {
    statement,
    subscription: { id: subscriptionId, customerId },
  } of finished) {
    const credit = carried.get(subscriptionId);
    if (credit === undefined || credit.lte(0)) continue;
    const [last] = await transaction.query<{ document_id: string }>(
      `SELECT document_id FROM billing_lines JOIN billing_documents document ON document.id = document_id
       WHERE billing_lines.subscription_id = $1 AND role = 'carry' AND kind = 'invoice'
       ORDER BY serial DESC LIMIT 1`,
      [subscriptionId],
    );
    const note = subscriptionDraft(statement, {
      kind: 'credit_note',
      reason: 'SUBSCRIPTION_CANCELLATION',
      relatedDocumentId: last?.document_id,
    });
    const source = { subscriptionId, customerId, dueAt: statement.scope.through };
    drafts.setLines(note, [carryLine(source, credit.neg())]);
  }
}

/** Wallets stop rating a period once it is settled, so they hear of those without usage too. */
async function closeIdlePeriods(
  { wallets }: BillingContext,
  transaction: Transaction,
  outcomes: readonly Outcome[],
): Promise<void> {
  const usage = outcomes.flatMap(({ subscription, statement }) => {
    const { id: subscriptionId, environmentId, customerId, currency } = subscription;
    const { idlePeriods, periods } = statement.scope;
    const lineless = periods.filter(
      ({ start }) =>
        ![...statement.wanted, ...statement.billed].some(
          ({ source, priceType }) => priceType === 'USAGE' && source?.usagePeriod?.start === start,
        ),
    );
    const nothing = {
      environmentId,
      customerId,
      subscriptionId,
      currency,
      amountAdded: ZERO,
      invoiceId: 'none',
    };
    return [...idlePeriods, ...lineless].map((period) => ({ ...nothing, period }));
  });
  if (usage.length > 0) await wallets.settleUsage(transaction, usage);
}
