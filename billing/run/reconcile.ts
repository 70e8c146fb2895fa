import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { sumDecimals } from '../../core/decimal.js';
import { groupBy } from '../../core/group-by.js';
import type { Yielding } from '../../core/yielding.js';
import { billingStart, periodAt } from '../../rater/periods/periods.js';
import { payerOf, type Subscription } from '../../subscriptions/model/subscription.js';
import { type BillingDocument, newDraft } from '../documents/document.js';
import { type DocumentLine, lineNet } from '../documents/line.js';
import type { InvoiceTerms } from '../terms/invoice-terms.js';
import { type BilledLine, differences, isBilled } from './differences.js';
import type { DraftSet } from './draft-set.js';
import { isInScope, type Scope } from './scope.js';

export interface Policy
  extends Required<
    Pick<InvoiceTerms, 'auto_finalize' | 'undercharge_policy' | 'overcharge_policy'>
  > {
  readonly reviewMs: number;
}

/** One subscription's charges as they are now, beside what has been billed for them. */
export interface Statement {
  readonly scope: Scope;
  readonly wanted: readonly DocumentLine[];
  readonly billed: readonly BilledLine[];
  /** The starts of periods that have lost events since they were billed. */
  readonly shortPeriods: ReadonlySet<Instant>;
  readonly policy: Policy;
  /** Whether anything will fall due after the scope. */
  readonly hasNextInvoice: boolean;
  readonly now: Instant;
}

/**
 * Edits the drafts until they and the billed lines add up to what is wanted. Doing it again changes
 * nothing, which is what makes billing exactly once. Answers the corrections that must wait for
 * the subscription's next invoice.
 */
export function* reconcile(statement: Statement, drafts: DraftSet): Yielding<DocumentLine[]> {
  const { scope } = statement;
  const { id, currency } = scope.subscription;
  const drafted = drafts
    .of(id)
    .flatMap(({ lines }) => lines.filter((line) => isInScope(scope, line)));
  const wantedByGroup = byGroup(statement.wanted);
  const billedByGroup = byGroup(statement.billed);
  const draftedByGroup = byGroup(drafted);
  const chargesByDueAt = new Map<Instant, DocumentLine[]>();
  const corrections: DocumentLine[][] = [];
  for (const group of new Set([
    ...wantedByGroup.keys(),
    ...billedByGroup.keys(),
    ...draftedByGroup.keys(),
  ])) {
    yield;
    if (statement.shortPeriods.has(Number(group))) continue;
    const wanted = wantedByGroup.get(group) ?? [];
    const billed = billedByGroup.get(group) ?? [];
    const isNew = !isBilled(billed);
    const lines = isNew ? wanted : differences(wanted, billed, currency);
    const isPlaced = redraft(drafts, id, draftedByGroup.get(group) ?? [], lines);
    const dueAt = lines[0]?.source?.dueAt;
    if (isPlaced || dueAt === undefined) continue;
    if (isNew) chargesByDueAt.set(dueAt, [...(chargesByDueAt.get(dueAt) ?? []), ...lines]);
    else corrections.push(lines);
  }
  for (const [dueAt, lines] of [...chargesByDueAt].sort(([one], [other]) => one - other)) {
    placeCharges(statement, drafts, dueAt, lines);
    yield;
  }
  const deferred: DocumentLine[] = [];
  for (const lines of corrections) {
    if (!placeCorrection(statement, drafts, lines)) deferred.push(...lines);
    yield;
  }
  return deferred;
}

export function subscriptionDraft(
  { scope: { subscription }, policy, now }: Statement,
  fields: Pick<BillingDocument, 'kind' | 'reason'> & Partial<BillingDocument>,
  needsReview = true,
): BillingDocument {
  const { environmentId, businessEntityId, currency, timeZone, paymentTermsDays } = subscription;
  return newDraft(
    {
      environmentId,
      customerId: payerOf(subscription),
      subscriptionId: subscription.id,
      businessEntityId,
      currency,
      timeZone,
      paymentTermsDays,
      approveAt: policy.auto_finalize ? now + (needsReview ? policy.reviewMs : 0) : undefined,
      lines: [],
      ...fields,
    },
    now,
  );
}

/** A period's usage lines move together, since wallets and commitments treat them as one. */
function byGroup<Line extends DocumentLine>(lines: readonly Line[]): Map<string, Line[]> {
  return groupBy(lines, ({ source }) => String(source?.usagePeriod?.start ?? source?.key));
}

function isCredit(lines: readonly DocumentLine[]): boolean {
  return sumDecimals(lines.map(lineNet)).lt(0);
}

function fingerprint(lines: readonly DocumentLine[]): string {
  const parts = lines.map(
    ({ source, role, displayName, period, quantity, amount, discount, taxes, trace }) => {
      const taxed = taxes.map((tax) => `${tax.id} ${tax.amount}`);
      return [
        source?.key,
        role,
        displayName,
        period?.end,
        quantity,
        amount,
        discount,
        taxed,
        trace?.eventCount,
      ].join();
    },
  );
  return parts.sort().join('\n');
}

/** Replaces a group's lines on the draft that has them, or takes them off if they belong elsewhere. */
function redraft(
  drafts: DraftSet,
  subscriptionId: string,
  before: readonly DocumentLine[],
  after: readonly DocumentLine[],
): boolean {
  const [first] = before;
  const home = first && drafts.of(subscriptionId).find(({ lines }) => lines.includes(first));
  if (first === undefined || home === undefined) return false;
  if (fingerprint(before) === fingerprint(after)) return true;
  const stays = first.role === after[0]?.role && isCredit(before) === isCredit(after);
  const replacements = after.map((line) => {
    const { id = line.id } = before.find(({ source }) => source?.key === line.source?.key) ?? {};
    return { ...line, id, originalDocumentId: first.originalDocumentId };
  });
  const lines = home.lines.flatMap((line) => {
    if (line === first && stays) return replacements;
    return before.includes(line) ? [] : [line];
  });
  drafts.setLines(home, lines);
  return stays;
}

function placeCharges(
  statement: Statement,
  drafts: DraftSet,
  dueAt: Instant,
  lines: readonly DocumentLine[],
): void {
  const { subscription } = statement.scope;
  const draft =
    drafts.of(subscription.id).find(({ chargesDueAt }) => chargesDueAt === dueAt) ??
    subscriptionDraft(
      statement,
      {
        kind: 'invoice',
        reason: reasonAt(subscription, dueAt),
        chargesDueAt: dueAt,
        activatesSubscription: subscription.stage === 'incomplete' || undefined,
      },
      lines.some(({ source }) => source?.usagePeriod !== undefined),
    );
  drafts.setLines(draft, [...draft.lines, ...lines]);
}

function reasonAt(subscription: Subscription, dueAt: Instant): string {
  if (dueAt === subscription.start) return 'SUBSCRIPTION_CREATE';
  if (dueAt === billingStart(subscription)) return 'SUBSCRIPTION_TRIAL_END';
  return periodAt(subscription, dueAt - 1)?.end === dueAt
    ? 'SUBSCRIPTION_CYCLE'
    : 'SUBSCRIPTION_UPDATE';
}

/** Answers false if the correction is for the next invoice, and that has yet to be drafted. */
function placeCorrection(
  statement: Statement,
  drafts: DraftSet,
  lines: readonly DocumentLine[],
): boolean {
  const { scope, policy, hasNextInvoice } = statement;
  const { id, end = FOREVER } = scope.subscription;
  const givesBack = isCredit(lines);
  const subject =
    lines.find((line) => line.corrects && lineNet(line).lt(0) === givesBack) ?? lines[0];
  const dueAt = subject?.source?.dueAt ?? scope.through;
  const endsEarly =
    givesBack && !subject?.source?.usagePeriod && (subject?.period?.end ?? end) > end;
  const waits = givesBack
    ? policy.overcharge_policy === 'carry_forward' && !endsEarly
    : policy.undercharge_policy === 'next_invoice';
  // Usage that only takes the place of a true-up is not worth a document of its own.
  const goesForward = waits || sumDecimals(lines.map(lineNet)).isZero();
  const own = drafts.of(id);
  const upcoming = own.find(
    (draft) => (draft.chargesDueAt ?? -FOREVER) >= dueAt && draft.lines.length > 0,
  );
  if (goesForward && upcoming === undefined && hasNextInvoice) return false;
  const kind = givesBack ? 'credit_note' : 'invoice';
  const relatedDocumentId = subject?.corrects?.documentId;
  const creditReason = endsEarly ? 'SUBSCRIPTION_CANCELLATION' : 'BILLING_ERROR';
  const draft =
    (goesForward ? upcoming : undefined) ??
    own.find(
      (each) =>
        each.kind === kind && relatedDocumentId && each.relatedDocumentId === relatedDocumentId,
    ) ??
    subscriptionDraft(statement, {
      kind,
      reason: givesBack ? creditReason : 'SUBSCRIPTION_UPDATE',
      relatedDocumentId,
      issueDate: givesBack ? undefined : dueAt,
    });
  drafts.setLines(draft, [...draft.lines, ...lines]);
  return true;
}
