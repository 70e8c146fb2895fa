import { randomUUID } from 'node:crypto';
import type { Customer } from '../../../catalog/customers/customer.js';
import { type Instant, MINUTE_MS, SECOND_MS } from '../../../core/clock.js';
import { notFound } from '../../../core/errors.js';
import { customersOf, readAccounts, requireWallet } from '../accounts/open-accounts.js';
import type { WalletsContext } from '../context.js';
import { Ledger } from '../ledger/ledger.js';
import { NO_DEBITS } from '../ledger/lot.js';
import { NO_USAGE, pendingDebits, ratePendingUsage, walletsOf } from '../spending/pending-usage.js';
import { checkpointsForExpiring } from '../spending/spend-lots.js';
import type { Wallet } from '../wallet.js';
import { walletBalanceOf } from '../wallet-balance.js';
import { type BalanceResponse, closedBalance, presentBalance } from './present-balance.js';

const KEPT_MS = 30 * MINUTE_MS;

interface Computed {
  readonly balance: BalanceResponse;
  readonly asOf: Instant;
  readonly nextChangeAt?: Instant;
}

interface Cached extends Computed {
  /** The cache keys of the stamps that it was computed under, and their values then. */
  readonly stamps: readonly (readonly [string, string])[];
  /** By the real clock. */
  readonly startedAt: number;
}

/**
 * Real-time balances, from the shared cache where the caller allows. A change deletes a stamp that
 * the cached balance was computed under, so one that is stored after the change is void too.
 */
export class BalanceReader {
  readonly #context: WalletsContext;
  #lastResetAt = 0;

  constructor(context: WalletsContext) {
    this.#context = context;
    const { changes, cache } = context.platform;
    changes.subscribe((change) => {
      if (change.topic === 'reset') this.#lastResetAt = Date.now();
      if (change.topic === 'catalog') void cache.delete([stampKey(change.environmentId)]);
      if (change.topic === 'customer') {
        void cache.delete([stampKey(change.environmentId, change.externalCustomerId)]);
      }
    });
  }

  async read(environmentId: string, id: string, maxAgeSeconds?: number): Promise<BalanceResponse> {
    const { cache, database } = this.#context.platform;
    const key = `wallet-balance:v1:${JSON.stringify([environmentId, id])}`;
    const cached = maxAgeSeconds ? await this.#cached(key, maxAgeSeconds) : undefined;
    if (cached !== undefined) return cached;
    const startedAt = Date.now();
    const wallet = await requireWallet(database, environmentId, id);
    const [customer] = await customersOf(this.#context, database, [wallet]);
    if (customer === undefined) throw notFound('customer', wallet.customerId);
    const stampKeys = [stampKey(environmentId), stampKey(environmentId, customer.externalId)];
    const stamps = await Promise.all(stampKeys.map((each) => this.#stamp(each)));
    const computed = await this.#compute(customer, wallet, maxAgeSeconds);
    await cache.set(key, JSON.stringify({ ...computed, stamps, startedAt }), KEPT_MS);
    return computed.balance;
  }

  async #cached(key: string, maxAgeSeconds: number): Promise<BalanceResponse | undefined> {
    const { cache, clock } = this.#context.platform;
    const text = await cache.get(key);
    if (text === undefined) return undefined;
    const { balance, asOf, nextChangeAt, stamps, startedAt } = JSON.parse(text) as Cached;
    const now = clock.now();
    if (now - asOf > maxAgeSeconds * SECOND_MS || startedAt <= this.#lastResetAt) return undefined;
    if (nextChangeAt !== undefined && nextChangeAt <= now) return undefined;
    const current = await Promise.all(stamps.map(([stamp]) => cache.get(stamp)));
    return stamps.every(([, value], index) => value === current[index]) ? balance : undefined;
  }

  async #stamp(key: string): Promise<[string, string]> {
    const { cache } = this.#context.platform;
    const current = await cache.get(key);
    if (current !== undefined) return [key, current];
    const value = randomUUID();
    await cache.set(key, value, KEPT_MS);
    return [key, value];
  }

  async #compute(customer: Customer, wallet: Wallet, maxAgeSeconds?: number): Promise<Computed> {
    const context = this.#context;
    const open = walletsOf((await readAccounts(context, [customer])).values());
    const found = open.find(({ ledger }) => ledger.wallet.id === wallet.id);
    if (found === undefined) {
      const asOf = context.platform.clock.now();
      const walletBalance = closedBalance({ ...wallet, status: 'closed' });
      return {
        balance: presentBalance(walletBalance, new Ledger(wallet, asOf), NO_DEBITS, asOf),
        asOf,
      };
    }
    const rated = await ratePendingUsage(context, [found], checkpointsForExpiring, {
      maxAgeSeconds,
    });
    const usage = rated.usage.get(found.ledger) ?? NO_USAGE;
    const spent = pendingDebits(found.ledger, usage);
    const walletBalance = walletBalanceOf(found, usage, spent);
    const balance = presentBalance(walletBalance, found.ledger, spent, rated.asOf);
    return { balance, asOf: rated.asOf, nextChangeAt: walletBalance.nextChangeAt };
  }
}

function stampKey(environmentId: string, externalCustomerId = ''): string {
  return `wallet-stamp:v1:${JSON.stringify([environmentId, externalCustomerId])}`;
}
