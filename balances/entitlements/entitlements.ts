import type { Customer } from '../../catalog/customers/customer.js';
import type { Entitlement } from '../../catalog/entitlements/entitlement.js';
import type { Feature } from '../../catalog/features/feature.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import type { MeterRule } from '../../core/meter-rule.js';
import type { ResetPeriod } from '../../rater/allowances/allowance.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { Freshness } from '../../usage/usage-reader.js';

/** One entitlement, and the subscription through which the customer has it. */
export interface EntitlementSource {
  readonly subscription: Subscription;
  readonly entitlement: Entitlement;
}

/** How much of a metered feature a customer may use, and in what time. */
export interface MeteredLimit {
  /** The rule that measures the usage. */
  readonly rule: MeterRule;
  /** Absent: unlimited. */
  readonly limit: Decimal | undefined;
  readonly isSoftLimit: boolean;
  /** Absent: usage resets with a billing term that is a soft date. */
  readonly resetPeriod: ResetPeriod | undefined;
  /** The time whose usage counts. */
  readonly period: TimeRange;
  readonly nextResetAt: Instant | undefined;
}

/** A metered feature's usage against its limit, since the last reset. */
export interface Metering extends MeteredLimit {
  readonly usage: Decimal;
  /** `limit - usage`, and never below zero. Reservations are no part of it. */
  readonly remaining: Decimal | undefined;
  /** There is a limit, hard or soft, and usage has reached it. */
  readonly exhausted: boolean;
}

/** What a customer has of one feature, merged across their subscriptions. */
export interface FeatureAccess {
  readonly feature: Feature;
  /** The enabled entitlements that give the feature, from the oldest subscription on. */
  readonly sources: readonly [EntitlementSource, ...EntitlementSource[]];
  /** Set for a metered feature, and only then. */
  readonly metering: MeteredLimit | undefined;
}

export interface FeatureUsage extends FeatureAccess {
  readonly metering: Metering | undefined;
  /** False once a hard limit is exhausted. */
  readonly allowed: boolean;
}

export interface CustomerEntitlements {
  readonly customer: Customer;
  /** Those that give entitlements now: started, not paused, and active or on trial. */
  readonly subscriptions: readonly Subscription[];
  /** A feature that the customer is not entitled to is left out. */
  readonly features: readonly FeatureUsage[];
  /** The first instant at which time alone may change any of this. */
  readonly nextChangeAt: Instant | undefined;
  /** Every event acknowledged before this instant is included. */
  readonly asOf: Instant;
  /** False while a meter is still counting earlier events, so that usage may read too low. */
  readonly complete: boolean;
}

/** Entitlements against usage, as the rest of the program sees them. */
export interface Entitlements {
  /**
   * By customer id, with an entry for each customer. It takes the same few queries for any number
   * of customers and caches nothing. A store failure throws, and is never a zero.
   */
  byCustomer(
    environmentId: string,
    customers: readonly Customer[],
    freshness?: Freshness,
  ): Promise<Map<string, CustomerEntitlements>>;
}
