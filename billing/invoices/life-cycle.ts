import { FOREVER } from '../../core/calendar/ranges.js';
import { SECOND_MS } from '../../core/clock.js';
import { ZERO } from '../../core/decimal.js';
import { ApiError, invalidField, unavailable } from '../../core/errors.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { recheckCreditNote } from '../credit-notes/draft-credit-note.js';
import { usagePeriodsOf } from '../documents/apply-credits.js';
import {
  type BillingDocument,
  newDraft,
  requireStatus,
  spanOf,
  subscriptionIdsOf,
} from '../documents/document.js';
import {
  type DocumentReference,
  deleteDocuments,
  lockDocument,
  lockDocuments,
  requireDocument,
  reviewChargesOf,
  saveDocuments,
  selectDocuments,
} from '../documents/document-store.js';
import { finalizeDocument } from '../documents/finalize.js';
import { messageAbout } from '../documents/messages.js';
import { lockInvoice } from '../payments/conclude-payment.js';
import { billSubscriptions } from '../run/bill-subscriptions.js';
import { billedCustomers, lockStates } from '../run/billing-state.js';
import type { BillingContext } from '../run/context.js';
import { shareLockUsage } from '../run/late-usage.js';
import { isGenerated } from '../run/update-drafts.js';

/** Works a draft out anew from every event acknowledged so far, and finalizes it if asked to. */
export async function refreshDraft(
  context: BillingContext,
  transaction: Transaction,
  reference: DocumentReference,
  finalizes: boolean,
): Promise<BillingDocument> {
  const action = finalizes ? 'finalized' : 'recalculated';
  const seen = await requireDocument(transaction, reference);
  requireStatus(seen, ['DRAFT'], action);
  const readsUsage = isGenerated(seen) && seen.lines.some(({ source }) => source?.usagePeriod);
  // Only the periods that had ended when the wait began may close.
  const now = readsUsage
    ? context.pipeline.catchUpOutside(
        transaction,
        await billedCustomers(transaction, subscriptionIdsOf(seen)),
      )
    : context.platform.clock.now();
  await shareLockUsage(transaction);
  let draft = await lockDocument(transaction, reference);
  requireStatus(draft, ['DRAFT'], action);
  if (!isGenerated(draft)) {
    if (draft.kind === 'credit_note') {
      const invoice = await lockInvoice(
        transaction,
        draft.environmentId,
        draft.relatedDocumentId ?? '',
      );
      draft = await recheckCreditNote(transaction, invoice, draft);
    }
    return finalizes ? finalizeDocument(context, transaction, draft) : draft;
  }
  const states = await lockStates(transaction, subscriptionIdsOf(draft));
  const { waiting } = await billSubscriptions(context, transaction, states, {
    now,
    graceMs: readsUsage ? context.settings.METERLINE_BILLING_GRACE_SECONDS * SECOND_MS : FOREVER,
    waitsForMeters: true,
    finalizes: ({ id }) => finalizes && id === reference.id,
  });
  const [after] = await selectDocuments(transaction, 'id = $1', [reference.id]);
  if (after === undefined) {
    throw new ApiError(
      'invalid_operation',
      'Nothing on this draft is due any more, and the billing run will delete it',
    );
  }
  if (waiting > 0 || (finalizes && after.status === 'DRAFT'))
    throw unavailable('The usage of this draft');
  return after;
}

/** What a subscription's deleted draft billed is drafted again. */
export async function deleteDraft(
  { platform, outbox }: BillingContext,
  transaction: Transaction,
  reference: DocumentReference,
): Promise<void> {
  const draft = await lockDocument(transaction, reference);
  requireUnused(draft, 'deleted');
  await deleteDocuments(transaction, [draft]);
  await reviewChargesOf(transaction, draft, platform.clock.now());
  await outbox.enqueue(transaction, [messageAbout(draft, 'deleted')]);
}

/** A discarded draft stays on record, and what it billed is forgiven. */
export async function discardDraft(
  { platform, outbox, wallets }: BillingContext,
  transaction: Transaction,
  draft: BillingDocument,
): Promise<BillingDocument> {
  requireUnused(draft, 'discarded');
  const now = platform.clock.now();
  const forgiven = usagePeriodsOf(draft).map(({ usage }) => ({ ...usage, amountAdded: ZERO }));
  if (forgiven.length > 0) await wallets.settleUsage(transaction, forgiven);
  const discarded = { ...draft, status: 'DISCARDED', approveAt: undefined, voidedAt: now } as const;
  const [saved = discarded] = await saveDocuments(transaction, [discarded], now);
  await reviewChargesOf(transaction, draft, now);
  await outbox.enqueue(transaction, [messageAbout(saved, 'voided')]);
  return saved;
}

/** Moves the lines of several drafts to one new draft, which supersedes them. */
export async function consolidate(
  { platform, outbox }: BillingContext,
  transaction: Transaction,
  environmentId: string,
  ids: readonly string[],
): Promise<BillingDocument> {
  const now = platform.clock.now();
  const drafts = await lockDocuments(
    transaction,
    ids.map((id) => ({ environmentId, kind: 'invoice', id })),
  );
  const [first] = drafts as [BillingDocument];
  for (const [index, draft] of drafts.entries()) {
    requireStatus(draft, ['DRAFT'], 'consolidated');
    const shared = ['customerId', 'currency', 'businessEntityId'] as const;
    if (shared.every((field) => draft[field] === first[field])) continue;
    throw invalidField(
      `invoice_ids[${index}]`,
      'must have the customer, currency and business entity of the first',
    );
  }
  const lines = drafts.flatMap((draft) =>
    draft.lines.map((line) => ({
      ...line,
      originalDocumentId: line.originalDocumentId ?? draft.id,
    })),
  );
  const terms = drafts.flatMap(({ paymentTermsDays }) => paymentTermsDays ?? []);
  const { customerId, currency, businessEntityId, timeZone } = first;
  const joined = newDraft(
    {
      environmentId,
      kind: 'invoice',
      reason: 'MANUAL',
      customerId,
      currency,
      businessEntityId,
      timeZone,
      paymentTermsDays: terms.length === 0 ? undefined : Math.min(...terms),
      activatesSubscription: drafts.some((draft) => draft.activatesSubscription) || undefined,
      period: spanOf(lines),
      lines,
    },
    now,
  );
  const emptied = {
    status: 'SUPERSEDED',
    lines: [],
    approveAt: undefined,
    relatedDocumentId: joined.id,
  } as const;
  const superseded = drafts.map((draft) => ({ ...draft, ...emptied }));
  const [saved = joined, ...others] = await saveDocuments(
    transaction,
    [joined, ...superseded],
    now,
  );
  await outbox.enqueue(transaction, [
    messageAbout(saved, 'drafted'),
    ...others.map((draft) => messageAbout(draft, 'updated')),
  ]);
  return saved;
}

function requireUnused(document: BillingDocument, action: string): void {
  if (document.status === 'SUPERSEDED' && document.relatedDocumentId === undefined) return;
  requireStatus(document, ['DRAFT'], action);
}
