import { readTerm } from '../../catalog/prices/terms.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import { invalidField } from '../../core/errors.js';
import { patched } from '../../platform/http/record-fields.js';
import { atPath, refuseFaults } from '../../platform/http/refusals.js';
import { readAnchor } from '../../subscriptions/changes/draft-subscription.js';
import {
  OPEN,
  requireStatus,
  requireVersion,
  restarted,
} from '../../subscriptions/changes/life-cycle.js';
import { readParties } from '../../subscriptions/changes/parties.js';
import { withPlannedEnd } from '../../subscriptions/changes/pauses.js';
import { editsFrom } from '../../subscriptions/http/line-routes.js';
import { withLine } from '../../subscriptions/lines/draft-lines.js';
import { editLine, readNewLine } from '../../subscriptions/lines/line-request.js';
import { type Drafting, termsOfPrice } from '../../subscriptions/lines/new-line.js';
import { assertBounded } from '../../subscriptions/model/bounds.js';
import { findHeaderProblems, refuseAny } from '../../subscriptions/model/rules.js';
import type { Edit } from '../../subscriptions/model/store.js';
import type { Subscription, SubscriptionLine } from '../../subscriptions/model/subscription.js';
import { defaultAnchor, describeTerm } from '../../subscriptions/model/terms.js';
import type { ContractContext } from './context.js';
import { inSubscriptionWords, prorationOf, readDetails, withFirstBillDate } from './details.js';
import { assertComplete } from './draft-contract.js';
import type { ContractEdit } from './schemas.js';

/** One checked edit of a locked contract, not yet saved. Prices that it adds are written. */
export async function editContract(
  { store, catalog, settings }: ContractContext,
  drafting: Drafting,
  before: Subscription,
  given: ContractEdit,
): Promise<Edit> {
  requireVersion(before, given.version);
  requireStatus(before, drafting.now, OPEN, 'edited');
  const request = { ...given, ...inSubscriptionWords(given) };
  const reference = { id: before.customerId };
  const customer = await catalog.shareLockCustomer(
    drafting.transaction,
    before.environmentId,
    reference,
  );
  const dated = withEnd(withTerms(drafting, before, request), request.end_date);
  const parties = { ...request, line_items: undefined };
  const described: Subscription = {
    ...dated,
    ...(await readParties(drafting, store, customer, before, parties)),
    contract: readDetails(settings, dated, request),
    lookupKey: patched(before.lookupKey, request.lookup_key),
    businessEntityId: patched(before.businessEntityId, request.business_entity_id),
    paymentTermsDays: patched(before.paymentTermsDays, request.payment_terms),
    metadata: request.metadata ?? before.metadata,
  };
  const after = await withLineEdits(drafting, described, request);
  if (before.stage === 'draft') await assertComplete(after);
  else refuseAny(findHeaderProblems({ ...after, commitment: undefined, trial: undefined }));
  assertBounded(after, drafting.now, before);
  const affected = [
    ...after.lines
      .filter((line) => !before.lines.includes(line))
      .map(({ steps }) => steps[0].start),
    after.end === before.end ? FOREVER : Math.min(after.end ?? FOREVER, before.end ?? FOREVER),
  ];
  const from = Math.min(...affected);
  return { before, after, action: 'edited', affectsFrom: from === FOREVER ? undefined : from };
}

function withEnd(contract: Subscription, end: number | null | undefined): Subscription {
  if (end === undefined) return contract;
  if (end !== null && end <= contract.start) {
    throw invalidField('end_date', 'must be after start_date');
  }
  return withPlannedEnd(contract, end ?? undefined);
}

/** The terms from which every past charge follows. Only a draft has no past. */
function withTerms(drafting: Drafting, before: Subscription, request: ContractEdit): Subscription {
  const differs = <Value>(given: Value | null | undefined, current: Value): boolean =>
    (given ?? current) !== current;
  const anew = 'cannot change: make another contract';
  const settled = 'cannot change once the contract is active: end it and start another';
  const billingTerm = request.billing_period
    ? readTerm(request.billing_period, drafting.weekStart)
    : before.billingTerm;
  const proration = request.proration_policy ? prorationOf(request.proration_policy) : before;
  const changesTerm = describeTerm(billingTerm) !== describeTerm(before.billingTerm);
  const changes = Object.entries({
    start_date: differs(request.start_date, before.start),
    billing_term: changesTerm,
    anchor_date: differs(request.billing_anchor, before.anchor),
    is_last_day_of_month: differs(request.is_last_day_of_month, before.lastDayOfMonth),
    timezone: differs(request.timezone, before.timeZone),
    first_bill_date: Boolean(request.first_bill_date),
    proration_policy:
      proration.isProrated !== before.isProrated ||
      proration.prorationBasis !== before.prorationBasis,
  });
  const isDraft = before.stage === 'draft';
  refuseFaults([
    [differs(request.customer_id, before.customerId), 'customer_id', anew],
    [differs(request.currency, before.currency), 'currency', anew],
    ...changes.map(([path, changed]): [boolean, string, string] => [
      changed && !isDraft,
      path,
      settled,
    ]),
  ]);
  if (!isDraft) return before;
  // The end is checked against the new start afterwards, so that both can move in one edit.
  const started = restarted({ ...before, end: undefined }, request.start_date ?? before.start);
  const termed: Subscription = {
    ...started,
    end: before.end,
    billingTerm,
    isProrated: proration.isProrated,
    prorationBasis: proration.prorationBasis,
    timeZone: request.timezone ?? before.timeZone,
    lastDayOfMonth: request.is_last_day_of_month ?? before.lastDayOfMonth,
  };
  const ownAnchor = started.anchor === defaultAnchor(started) ? undefined : started.anchor;
  const draft = {
    ...termed,
    anchor: readAnchor(termed, patched(ownAnchor, request.billing_anchor)),
  };
  // A monthly price on a contract that is now billed by the quarter is still charged by the month.
  const retermed = (line: SubscriptionLine): SubscriptionLine => {
    if (!changesTerm || line.billingTerm !== undefined) return line;
    const terms = termsOfPrice(draft, line.steps[0], undefined, drafting.weekStart);
    return { ...line, ...terms, chargeTerm: terms.chargeTerm ?? line.chargeTerm };
  };
  return withFirstBillDate({ ...draft, lines: draft.lines.map(retermed) }, request.first_bill_date);
}

async function withLineEdits(
  drafting: Drafting,
  given: Subscription,
  request: ContractEdit,
): Promise<Subscription> {
  let contract = given;
  const now = editsFrom(contract, drafting.now);
  const from = Math.max(contract.start, request.effective_from ?? now);
  const lineAt = (id: string, path: string): SubscriptionLine => {
    const line = contract.lines.find((each) => each.id === id);
    if (line === undefined) throw invalidField(path, 'names no line of the contract');
    return line;
  };
  for (const [index, id] of (request.remove_line_item_ids ?? []).entries()) {
    const line = lineAt(id, `remove_line_item_ids[${index}]`);
    const end = Math.min(Math.max(from, line.steps[0].start), line.end ?? FOREVER);
    contract =
      contract.stage === 'draft'
        ? { ...contract, lines: contract.lines.filter((each) => each !== line) }
        : withLine(contract, { ...line, end });
  }
  for (const [index, { id, ...item }] of (request.line_items ?? []).entries()) {
    const dated = { ...item, effective_from: item.effective_from ?? request.effective_from };
    const line = await atPath(`line_items[${index}]`, () =>
      id
        ? editLine(drafting, contract, lineAt(id, 'id'), dated, now)
        : readNewLine(drafting, contract, item, { start: from, end: FOREVER }),
    );
    contract = withLine(contract, line);
  }
  return contract;
}
