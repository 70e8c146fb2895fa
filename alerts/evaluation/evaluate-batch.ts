import type { Entitlements } from '../../balances/entitlements/entitlements.js';
import type { Wallets } from '../../balances/wallets/wallets.js';
import type { Catalog } from '../../catalog/catalog.js';
import type { Customer } from '../../catalog/customers/customer.js';
import type { Instant } from '../../core/clock.js';
import { extend } from '../../core/extend.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { Outbox, OutgoingMessage } from '../../platform/outbox.js';
import type { Platform } from '../../platform/platform.js';
import { BALANCE_UPDATED, listSubscribers, subscribesTo } from '../../webhooks/endpoints.js';
import { logChanges } from '../alert-log.js';
import type { FlagUpdate } from '../flag-writer.js';
import { type Assessment, assess, switchedOff } from './assess.js';
import type { Watch } from './headroom.js';
import {
  deleteStates,
  type FlagVersions,
  loadStates,
  type NewState,
  type StoredState,
  saveStates,
} from './state-store.js';
import { balanceFeaturesOf } from './wallet-readings.js';

export interface EvaluationSources {
  readonly platform: Pick<Platform, 'database' | 'clock'>;
  readonly outbox: Outbox;
  readonly catalog: Pick<Catalog, 'snapshot' | 'customersByExternalId'>;
  readonly wallets: Pick<Wallets, 'walletBalances'>;
  readonly entitlements: Pick<Entitlements, 'byCustomer'>;
}

/** What is left to do once the states and their messages are committed. */
export interface BatchResult {
  /** By external id. A customer is missing if another evaluation came between. */
  readonly watches: ReadonlyMap<string, readonly Watch[]>;
  readonly flags: readonly FlagUpdate[];
  readonly walletsToTopUp: readonly string[];
  /** How many of the ids belong to a customer. */
  readonly evaluated: number;
}

type Assessed = Assessment & NewState;

/** Takes the same few queries for any number of customers. If one fails, nothing has changed. */
export async function evaluateBatch(
  sources: EvaluationSources,
  sweepMs: number,
  environmentId: string,
  externalIds: readonly string[],
): Promise<BatchResult> {
  const { database } = sources.platform;
  const { now, states, customers, assessed } = await assessCustomers(
    sources,
    sweepMs,
    environmentId,
    externalIds,
  );
  const gone = [...states.values()].filter((state) => !customers.has(state.externalCustomerId));
  const deleted = await deleteStates(database, environmentId, gone);
  const versions = await commit(sources, environmentId, assessed, now);
  const saved = assessed.filter((each) => versions.has(each.externalCustomerId));

  const watches = new Map<string, readonly Watch[]>();
  for (const id of externalIds) if (!customers.has(id)) watches.set(id, []);
  const flags: FlagUpdate[] = [];
  for (const [externalCustomerId, version] of deleted) {
    const off = switchedOff(states.get(externalCustomerId)?.findings?.flags ?? {});
    flags.push({ environmentId, externalCustomerId, version, flags: off });
  }
  for (const { externalCustomerId, findings, watches: own } of saved) {
    const version = versions.get(externalCustomerId) ?? 0;
    watches.set(externalCustomerId, own);
    flags.push({ environmentId, externalCustomerId, version, flags: findings.flags });
  }
  const walletsToTopUp = saved.flatMap((each) => each.walletsToTopUp);
  return { watches, flags, walletsToTopUp, evaluated: customers.size };
}

interface AssessedCustomers extends Pick<Batch, 'now' | 'states'> {
  /** By external id. */
  readonly customers: ReadonlyMap<string, Customer>;
  readonly assessed: readonly Assessed[];
}

/** Changes nothing. */
export async function assessCustomers(
  sources: EvaluationSources,
  sweepMs: number,
  environmentId: string,
  externalIds: readonly string[],
): Promise<AssessedCustomers> {
  const { database, clock } = sources.platform;
  const now = clock.now();
  // The states come first: whatever is read after them is newer than what they record.
  const states = await loadStates(database, environmentId, externalIds);
  const customers = await sources.catalog.customersByExternalId(
    database,
    environmentId,
    externalIds,
  );
  const batch = { environmentId, customers: [...customers.values()], states, now, sweepMs };
  const assessed = customers.size === 0 ? [] : await assessAll(sources, batch);
  return { now, states, customers, assessed };
}

interface Batch {
  readonly environmentId: string;
  readonly customers: readonly Customer[];
  readonly states: ReadonlyMap<string, StoredState>;
  readonly now: Instant;
  readonly sweepMs: number;
}

async function assessAll(sources: EvaluationSources, batch: Batch): Promise<Assessed[]> {
  const { environmentId, customers, states, now, sweepMs } = batch;
  const [entitlements, wallets, snapshot, subscribers] = await Promise.all([
    sources.entitlements.byCustomer(environmentId, customers),
    sources.wallets.walletBalances(environmentId, customers),
    sources.catalog.snapshot(environmentId),
    listSubscribers(sources.platform.database, [environmentId]),
  ]);
  const circumstances = {
    now,
    sweepMs,
    balanceFeatures: balanceFeaturesOf(snapshot),
    tellsBalances: subscribers.some((subscriber) => subscribesTo(subscriber, BALANCE_UPDATED)),
  };
  return mapYielding(entitlements.values(), (entitled) => {
    const { id, externalId } = entitled.customer;
    const state = states.get(externalId);
    const customerState = { entitlements: entitled, wallets: wallets.get(id) ?? [] };
    return extend(assess(customerState, state?.findings ?? null, circumstances), {
      externalCustomerId: externalId,
      basedOn: state?.revision ?? 0,
    });
  });
}

async function commit(
  { platform, outbox }: EvaluationSources,
  environmentId: string,
  assessed: readonly Assessed[],
  now: Instant,
): Promise<FlagVersions> {
  if (assessed.length === 0) return new Map();
  const states = assessed.map(({ externalCustomerId, basedOn, findings, dueAt }) => ({
    externalCustomerId,
    basedOn,
    findings,
    dueAt,
  }));
  return platform.database.transaction(async (transaction) => {
    const versions = await saveStates(transaction, environmentId, states, now);
    const saved = assessed.filter((each) => versions.has(each.externalCustomerId));
    const changes = saved.flatMap(({ changes, findings: { customerId } }) =>
      changes.map((change) => ({ ...change, customerId })),
    );
    await logChanges(transaction, environmentId, changes, now);
    await outbox.enqueue(
      transaction,
      saved.flatMap((each) => messagesOf(environmentId, each)),
    );
    return versions;
  });
}

function messagesOf(environmentId: string, assessed: Assessed): OutgoingMessage[] {
  return assessed.announcements.map(({ eventType, payload }) => ({
    environmentId,
    customerId: assessed.findings.customerId,
    eventType,
    payload: { external_customer_id: assessed.externalCustomerId, ...payload },
  }));
}
