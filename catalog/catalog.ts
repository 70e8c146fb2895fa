import type { Sql, Transaction } from '../platform/postgres/database.js';
import type { Write } from '../platform/records/record.js';
import type { Customer, CustomerReference } from './customers/customer.js';
import type { CustomerRequest, CustomerUpdate } from './customers/schemas.js';
import type { Entitlement } from './entitlements/entitlement.js';
import type { EntitlementOverride } from './entitlements/schemas.js';
import type { Subscriber } from './hooks.js';
import type { Plan } from './plans/plan.js';
import type { Price } from './prices/price.js';
import type { PricingRequest } from './prices/pricing-request.js';
import type { PriceRequest } from './prices/schemas.js';
import type { CatalogSnapshot } from './snapshot.js';

/** A plan with every version of its prices. */
export interface PlanOffer {
  readonly plan: Plan;
  readonly prices: readonly Price[];
}

/** What the rest of the program asks of the catalog. Batch reads cost one query for any number. */
export interface Catalog {
  /** Holds every write committed before the call. Costs one small query unless it has changed. */
  snapshot(environmentId: string): Promise<CatalogSnapshot>;

  /** Deleted customers too. Unknown ids are left out. */
  customersById(
    sql: Sql,
    environmentId: string,
    ids: readonly string[],
  ): Promise<Map<string, Customer>>;
  /** Keyed by external id. Unknown and deleted customers are left out. */
  customersByExternalId(
    sql: Sql,
    environmentId: string,
    externalIds: readonly string[],
  ): Promise<Map<string, Customer>>;
  /**
   * Walks the customers of one or all environments in order of id, from an empty `afterId` on.
   * Their metadata is left out.
   */
  customersAfter(
    sql: Sql,
    afterId: string,
    limit: number,
    environmentId?: string,
  ): Promise<Customer[]>;
  /** 404 if the customer is unknown or deleted, and 400 if the reference is empty. */
  requireCustomer(sql: Sql, environmentId: string, reference: CustomerReference): Promise<Customer>;
  /** The same, and keeps the customer from being deleted or renamed until the commit. */
  shareLockCustomer(
    transaction: Transaction,
    environmentId: string,
    reference: CustomerReference,
  ): Promise<Customer>;

  createCustomer(write: Write, request: CustomerRequest): Promise<Customer>;
  updateCustomer(write: Write, id: string, request: CustomerUpdate): Promise<Customer>;

  /** 404 if unknown or deleted. Neither the plan nor its prices can change until the commit. */
  shareLockPlan(
    transaction: Transaction,
    environmentId: string,
    planId: string,
  ): Promise<PlanOffer>;
  /** The same for one price. Gives every version of it, the earliest first. */
  shareLockPrice(
    transaction: Transaction,
    environmentId: string,
    priceId: string,
  ): Promise<Price[]>;

  /** Any prices, whoever owns them. Only those outside the snapshot are read. */
  pricesById(sql: Sql, environmentId: string, ids: readonly string[]): Promise<Map<string, Price>>;
  /** By subscription: its plan's entitlements and its own, of any date. See `entitlementsAt`. */
  entitlementsOf(
    sql: Sql,
    environmentId: string,
    subscribers: readonly Subscriber[],
  ): Promise<Map<string, Entitlement[]>>;

  /**
   * These three add a record that belongs to one subscription, which need not be stored yet. The
   * caller publishes the customer's change. Wrap them in `atPath` to place their errors.
   */
  addSubscriptionPrice(
    transaction: Transaction,
    environmentId: string,
    subscriptionId: string,
    request: PriceRequest,
  ): Promise<Price>;
  /** A copy of `price` with other amounts, valid for as long as the subscription uses it. */
  overridePrice(
    transaction: Transaction,
    subscriptionId: string,
    price: Price,
    request: PricingRequest,
  ): Promise<Price>;
  overrideEntitlement(
    transaction: Transaction,
    environmentId: string,
    subscriber: Subscriber,
    request: EntitlementOverride,
  ): Promise<Entitlement>;
  /** Gives a successor the subscription's own entitlements. Overrides stay with their plan. */
  carryEntitlements(write: Write, from: Subscriber, to: Subscriber): Promise<void>;
}
