import { Counter } from 'prom-client';
import { type CatalogSnapshot, featureNamed } from '../../../catalog/snapshot.js';
import { type RawResponse, type Route, rawRoute } from '../../../platform/http/route.js';
import type { Answer, ComputeAnswers } from '../answers/answer.js';
import { AnswerCache } from '../answers/answer-cache.js';
import { freshAnswer } from '../answers/fresh-answers.js';
import { sharingAnswers } from '../answers/shared-answers.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import { CachedSnapshots } from './cached-snapshots.js';
import { computeFeatureChecks, type FeatureChecks } from './feature-checks.js';
import {
  answerBody,
  checkResponse,
  decide,
  fixedCheck,
  isAllowed,
  type Reason,
} from './prepared-check.js';
import { checkQuerySchema, type Question, readQuestion } from './question.js';
import { computeWalletChecks, type WalletCheck, type WalletChecks } from './wallet-checks.js';

/** A hit makes no promise and no Decimal, and asks no store. */
export function checkRoute(dependencies: EntitlementsDependencies, capacity: number): Route {
  const { platform, catalog } = dependencies;
  const cacheOf = <Value extends Answer>(
    kind: string,
    compute: ComputeAnswers<Value>,
  ): AnswerCache<Value> =>
    new AnswerCache(platform, capacity, sharingAnswers(platform, kind, compute));
  const features = cacheOf('feature-check', (...batch) =>
    computeFeatureChecks(dependencies, ...batch),
  );
  const wallets = cacheOf('wallet-check', (...batch) =>
    computeWalletChecks(dependencies, ...batch),
  );
  const snapshots = new CachedSnapshots(catalog, platform.changes);
  const misses = new Counter({
    name: 'meterline_check_misses_total',
    help: "Checks that could not be answered from this process's memory",
    registers: [platform.metrics],
  });

  function fromMemory(environmentId: string, question: Question): RawResponse | undefined {
    const { externalId, feature, maxAgeSeconds } = question;
    if (feature === undefined) {
      const kept = wallets.peek(environmentId, externalId, maxAgeSeconds);
      return kept && answerForWallet(kept, question);
    }
    const kept = features.peek(environmentId, externalId, maxAgeSeconds);
    const snapshot = snapshots.peek(environmentId);
    return kept && snapshot && answerForFeature(kept, snapshot, feature, question);
  }

  async function fromStores(environmentId: string, question: Question): Promise<RawResponse> {
    const { externalId, feature, maxAgeSeconds } = question;
    misses.inc();
    if (feature === undefined) {
      const checks = await freshAnswer(
        dependencies,
        wallets,
        environmentId,
        externalId,
        maxAgeSeconds,
      );
      return answerForWallet(checks, question);
    }
    const [checks, snapshot] = await Promise.all([
      freshAnswer(dependencies, features, environmentId, externalId, maxAgeSeconds),
      maxAgeSeconds === 0 ? catalog.snapshot(environmentId) : snapshots.get(environmentId),
    ]);
    return answerForFeature(checks, snapshot, feature, question);
  }

  return rawRoute({
    method: 'GET',
    path: '/v1/check',
    operationId: 'check',
    summary: 'Ask whether a customer may use a feature, or has a balance',
    description: 'A refusal is also a 200. `max_age` is 5 unless given.',
    tag: 'Entitlements',
    scope: 'read',
    freshness: true,
    headers: ['x-max-live'],
    query: checkQuerySchema,
    response: checkResponse,
    handle({ environmentId, queryString, headers }) {
      const question = readQuestion(queryString, headers['x-max-live']);
      return fromMemory(environmentId, question) ?? fromStores(environmentId, question);
    },
  });
}

function answerForFeature(
  { checks, asOf }: FeatureChecks,
  snapshot: CatalogSnapshot,
  name: string,
  { quantity = 1 }: Question,
): RawResponse {
  const id = featureNamed(snapshot, name)?.id;
  if (id === undefined) return refusal('unknown_feature', asOf);
  if (checks === undefined) return refusal('unknown_customer', asOf);
  // A caller may choose a feature's id, and so may call one `constructor`.
  const check = Object.hasOwn(checks, id) ? checks[id] : undefined;
  if (check === undefined) return refusal('not_entitled', asOf);
  return { status: 200, body: answerBody(check, decide(check, quantity)) };
}

/** The first wallet that allows it answers, or else the first of all. */
function answerForWallet(
  { checks, asOf }: WalletChecks,
  { quantity, currency }: Question,
): RawResponse {
  if (checks === undefined) return refusal('unknown_customer', asOf);
  const reasonOf = (check: WalletCheck): Reason => {
    if (quantity !== undefined) return decide(check, quantity);
    return check.canSpend ? check.fits : check.exceeds;
  };
  const asked =
    currency === undefined ? checks : checks.filter((check) => check.currency === currency);
  const check = asked.find((each) => isAllowed(reasonOf(each))) ?? asked[0];
  if (check === undefined) return refusal('no_wallet', asOf);
  return { status: 200, body: answerBody(check, reasonOf(check)) };
}

function refusal(reason: Reason, asOf: number): RawResponse {
  return { status: 200, body: answerBody(fixedCheck(reason, {}, asOf), reason) };
}
