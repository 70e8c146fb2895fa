import { FOREVER } from '../../core/calendar/ranges.js';
import { SECOND_MS } from '../../core/clock.js';
import { extend } from '../../core/extend.js';
import { mapEachYielding, mapYielding } from '../../core/map-yielding.js';
import type { Yielding } from '../../core/yielding.js';
import type { Sql } from '../../platform/postgres/database.js';
import { mayWaitOutside } from '../../platform/postgres/wait-outside.js';
import type { PeriodCharges } from '../../rater/usage/charges.js';
import { payerOf, type Subscription } from '../../subscriptions/model/subscription.js';
import type { BillingDocument } from '../documents/document.js';
import { lineTable, toLine } from '../documents/document-rows.js';
import { selectDocuments } from '../documents/document-store.js';
import type { DocumentLine } from '../documents/line.js';
import { TaxBook } from '../taxes/tax-book.js';
import { loadTerms } from '../terms/invoice-terms.js';
import { type BillingState, sqlInstant } from './billing-state.js';
import { chargeLines } from './charge-lines.js';
import type { BillingContext } from './context.js';
import type { BilledLine } from './differences.js';
import { DraftSet } from './draft-set.js';
import { LostUsage } from './lost-usage.js';
import { reconcile, type Statement } from './reconcile.js';
import { type Horizon, nextBillingAt, type Scope, scopeOf } from './scope.js';

export interface Subject {
  readonly subscription: Subscription;
  readonly state: BillingState;
}

export interface DraftOptions extends Horizon {
  /** Waits for a meter that is still counting older events, instead of leaving its periods open. */
  readonly waitsForMeters?: boolean;
  /** Drafts as if nothing had been billed. */
  readonly ignoresBilled?: boolean;
}

export interface Outcome extends Subject {
  readonly statement: Statement;
  /** Whether the usage in scope could be read whole. If not, only fixed charges were drafted. */
  readonly hasReadUsage: boolean;
  readonly deferred: readonly DocumentLine[];
}

/** Whether the billing run keeps this draft up to date. A person wrote the others. */
export function isGenerated({ lines, voids }: BillingDocument): boolean {
  return voids === undefined && lines.some((line) => line.source && line.role !== 'credit');
}

export async function loadDrafts(
  sql: Sql,
  states: readonly BillingState[],
  lock: '' | 'FOR UPDATE',
): Promise<DraftSet> {
  const ids = states
    .filter(({ hasDrafts }) => hasDrafts)
    .map(({ subscriptionId }) => subscriptionId);
  if (ids.length === 0) return new DraftSet([]);
  const clauses = `id IN (SELECT document_id FROM billing_lines WHERE subscription_id = ANY($1))
    AND status = 'DRAFT' ORDER BY id ${lock}`;
  return new DraftSet((await selectDocuments(sql, clauses, [ids])).filter(isGenerated));
}

/**
 * Brings the drafts of one environment's subscriptions up to date, in memory and in a few queries.
 * The billing run stores the result, and a preview shows it.
 */
export async function updateDrafts(
  context: BillingContext,
  sql: Sql,
  subjects: readonly Subject[],
  drafts: DraftSet,
  options: DraftOptions,
): Promise<Outcome[]> {
  if (subjects[0] === undefined) return [];
  const { settings, platform } = context;
  const scopeWithin = ({ subscription, state }: Subject, horizon: Horizon): Yielding<Scope> => {
    const lines = drafts.of(subscription.id).flatMap((draft) => draft.lines);
    const own = lines.filter(({ source }) => source?.subscriptionId === subscription.id);
    return scopeOf(subscription, state, own, horizon);
  };
  const wide = await mapEachYielding(subjects, function* (subject) {
    return { ...subject, scope: yield* scopeWithin(subject, options) };
  });
  const rated = await rate(
    context,
    sql,
    wide.map(({ scope }) => scope),
    options,
  );
  const now = platform.clock.now();
  const scoped = await mapEachYielding(wide, function* (each) {
    const charges = rated.get(each.subscription.id) ?? [];
    if (charges.every(({ complete }) => complete)) {
      return { ...each, charges, hasReadUsage: options.graceMs !== FOREVER };
    }
    const scope = yield* scopeWithin(each, { now: options.now, graceMs: FOREVER });
    return { ...each, scope, charges: [], hasReadUsage: false };
  });
  const ownerIds = subjects.flatMap(({ subscription }) => [subscription.id, payerOf(subscription)]);
  const taxBook = await TaxBook.load(sql, subjects[0].subscription.environmentId, ownerIds);
  const terms = await loadTerms(sql, ownerIds);
  const billed = await loadBilled(
    sql,
    options.ignoresBilled ? [] : scoped.map(({ scope }) => scope),
  );
  const lostUsage = await LostUsage.load(
    sql,
    subjects.map(({ state }) => state),
    billed,
  );
  return mapEachYielding(scoped, function* (each) {
    const { subscription, state, scope, charges, hasReadUsage } = each;
    const wanted = yield* chargeLines(scope, charges, taxBook, now);
    const own = billed.get(subscription.id) ?? [];
    const statement: Statement = {
      scope,
      wanted,
      billed: own,
      shortPeriods: lostUsage.shortPeriods(state, wanted, own, subscription.currency),
      policy: {
        reviewMs: settings.METERLINE_INVOICE_REVIEW_SECONDS * SECOND_MS,
        auto_finalize: settings.METERLINE_INVOICE_AUTO_FINALIZE,
        undercharge_policy: settings.METERLINE_UNDERCHARGE_POLICY,
        overcharge_policy: settings.METERLINE_OVERCHARGE_POLICY,
        ...terms.get(payerOf(subscription)),
        ...terms.get(subscription.id),
      },
      hasNextInvoice: nextBillingAt(subscription, scope.through, 0) !== FOREVER,
      now,
    };
    return {
      subscription,
      state,
      statement,
      hasReadUsage,
      deferred: yield* reconcile(statement, drafts),
    };
  });
}

async function rate(
  { charges }: BillingContext,
  sql: Sql,
  scopes: readonly Scope[],
  { waitsForMeters }: DraftOptions,
): Promise<Map<string, PeriodCharges[]>> {
  const requests = scopes.flatMap(({ subscription, periods }) =>
    periods.map((period) => ({ subscription, period })),
  );
  const rated = new Map<string, PeriodCharges[]>(
    scopes.map(({ subscription }) => [subscription.id, []]),
  );
  if (requests.length === 0) return rated;
  let answer = await charges.rate(requests);
  if (!answer.complete && waitsForMeters) {
    const within = mayWaitOutside(sql) ? sql : undefined;
    answer = await charges.rate(requests, { maxAgeSeconds: 0, within });
  }
  for (const period of answer.charges) rated.get(period.subscriptionId)?.push(period);
  return rated;
}

/** By subscription, the oldest first. */
async function loadBilled(sql: Sql, scopes: readonly Scope[]): Promise<Map<string, BilledLine[]>> {
  const billed = new Map<string, BilledLine[]>(
    scopes.map(({ subscription }) => [subscription.id, []]),
  );
  if (scopes.length === 0) return billed;
  const rows = await sql.query<Pick<BilledLine, 'kind' | 'status'> & { subscription_id: string }>(
    `SELECT line.*, kind, status
     FROM unnest($1::text[], $2::timestamptz[], $3::timestamptz[]) scope (id, fixed_from, usage_from)
     JOIN billing_lines line ON line.subscription_id = scope.id
     JOIN billing_documents document ON document.id = document_id
     WHERE line.subscription_id = ANY($1) AND status <> 'DRAFT' AND role <> 'carry'
       AND CASE WHEN usage_start IS NULL THEN due_at >= fixed_from ELSE usage_start >= usage_from END
     ORDER BY line.serial`,
    [
      [...billed.keys()],
      scopes.map(({ fixedFrom }) => sqlInstant(fixedFrom)),
      scopes.map(({ usageFrom }) => sqlInstant(usageFrom)),
    ],
  );
  await mapYielding(rows, (row) => {
    const stored = lineTable.fromRow(row);
    const onDocument = { documentId: stored.documentId, kind: row.kind, status: row.status };
    billed.get(row.subscription_id)?.push(extend(toLine(stored), onDocument));
  });
  return billed;
}
