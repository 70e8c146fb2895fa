import { FOREVER } from '../../core/calendar/ranges.js';
import { groupBy } from '../../core/group-by.js';
import { transactionWithWaits } from '../../platform/postgres/wait-outside.js';
import { type DocumentLine, lineNet } from '../documents/line.js';
import { type BillingState, selectStates } from '../run/billing-state.js';
import type { BillingContext } from '../run/context.js';
import { differences } from '../run/differences.js';
import { DraftSet } from '../run/draft-set.js';
import { flagLateUsage } from '../run/late-usage.js';
import { loadDrafts, updateDrafts } from '../run/update-drafts.js';

const PAGE_SIZE = 100;

/**
 * Works out every closed charge again from the subscription and its usage. A difference that is on
 * a draft, or that the billing run already knows of, is a correction under way and no fault.
 */
export async function* auditCharges(context: BillingContext): AsyncIterable<string> {
  const { database } = context.platform;
  const failed = await database.query<{ subscription_id: string; last_error: string }>(
    'SELECT subscription_id, last_error FROM billing_accounts WHERE last_error IS NOT NULL',
  );
  yield* failed.map((row) => `${row.subscription_id} cannot be billed: ${row.last_error}`);
  for (let afterId: string | undefined = ''; afterId !== undefined; ) {
    const clauses = `subscription_id > $1 AND billed_through IS NOT NULL ORDER BY subscription_id LIMIT ${PAGE_SIZE}`;
    const page: BillingState[] = await selectStates(database, clauses, [afterId]);
    for (const [environmentId, states] of groupBy(page, (state) => state.environmentId)) {
      const ids = states.map(({ subscriptionId }) => subscriptionId);
      const first = await findDifferences(context, environmentId, ids);
      if (first.length === 0) continue;
      // Usage may just have arrived late. What is still unexplained after a search for it is real.
      await flagLateUsage(context);
      yield* (await findDifferences(context, environmentId, ids)).filter((each) =>
        first.includes(each),
      );
    }
    afterId = page.at(-1)?.subscriptionId;
  }
}

function findDifferences(
  context: BillingContext,
  environmentId: string,
  ids: readonly string[],
): Promise<string[]> {
  return transactionWithWaits(
    context.platform.database,
    async (snapshot) => {
      const states = await selectStates(snapshot, 'subscription_id = ANY($1)', [ids]);
      const subscriptions = await context.subscriptions.byId(snapshot, environmentId, ids);
      const drafts = await loadDrafts(snapshot, states, '');
      const subjects = states.flatMap((state) => {
        const subscription = subscriptions.get(state.subscriptionId);
        const whole = { ...state, reviewFixed: true, reviewUsageFrom: -FOREVER };
        return subscription === undefined ? [] : [{ subscription, state: whole }];
      });
      const options = { now: -FOREVER, graceMs: 0, waitsForMeters: true };
      const outcomes = await updateDrafts(context, snapshot, subjects, new DraftSet([]), options);
      return outcomes.flatMap(({ subscription: { id, currency }, statement }) => {
        const state = states.find(({ subscriptionId }) => subscriptionId === id) as BillingState;
        const drafted = drafts.of(id).flatMap(({ lines }) => lines);
        return differences(statement.wanted, statement.billed, currency)
          .filter(
            ({ source }) => !statement.shortPeriods.has(source?.usagePeriod?.start ?? FOREVER),
          )
          .filter((line) => !isUnderWay(line, state, drafted))
          .map(
            (line) =>
              `${id} differs by ${lineNet(line)} ${currency} from what was billed for ${line.source?.key}`,
          );
      });
    },
    { snapshot: true },
  );
}

function isUnderWay(
  { source }: DocumentLine,
  state: BillingState,
  drafted: readonly DocumentLine[],
): boolean {
  if (drafted.some((line) => line.source?.key === source?.key)) return true;
  return source?.usagePeriod ? source.usagePeriod.end >= state.reviewUsageFrom : state.reviewFixed;
}
