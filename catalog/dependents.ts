import { ApiError } from '../core/errors.js';
import type { Transaction } from '../platform/postgres/database.js';
import type { PriceEndListener, SubscriptionFinder } from './catalog.js';
import type { Price } from './prices/price.js';

/**
 * A customer or a plan is in use while something that has not ended needs it. A price is in use
 * once any subscription has had a line on it, because its past charges must then stay.
 */
export type UsedKind = 'customer' | 'plan' | 'price';

/** Says why any of the records is in use, as in "it has an open wallet", or else undefined. */
export type UseCheck = (
  transaction: Transaction,
  environmentId: string,
  ids: readonly string[],
) => Promise<string | undefined>;

type Records = readonly { readonly id: string; readonly environmentId: string }[];

/** What the modules above the catalog have asked to be told or consulted about. */
export class Dependents {
  findSubscription: SubscriptionFinder = async () => undefined;
  readonly #checks: Record<UsedKind, UseCheck[]> = { customer: [], plan: [], price: [] };
  readonly #priceListeners: PriceEndListener[] = [];

  protect(kind: UsedKind, check: UseCheck): void {
    this.#checks[kind].push(check);
  }

  onPriceEnded(listener: PriceEndListener): void {
    this.#priceListeners.push(listener);
  }

  async findUse(
    transaction: Transaction,
    kind: UsedKind,
    records: Records,
  ): Promise<string | undefined> {
    if (records[0] === undefined) return undefined;
    const ids = records.map(({ id }) => id);
    for (const check of this.#checks[kind]) {
      const reason = await check(transaction, records[0].environmentId, ids);
      if (reason !== undefined) return reason;
    }
    return undefined;
  }

  /** `refusal` starts the message, as in "The plan cannot be deleted". */
  async assertUnused(
    transaction: Transaction,
    kind: UsedKind,
    records: Records,
    refusal: string,
  ): Promise<void> {
    const reason = await this.findUse(transaction, kind, records);
    if (reason !== undefined) throw new ApiError('invalid_operation', `${refusal}: ${reason}`);
  }

  async priceEnded(transaction: Transaction, ended: Price, successor?: Price): Promise<void> {
    for (const listener of this.#priceListeners) await listener(transaction, ended, successor);
  }
}
