import type { Instant } from '../../core/clock.js';
import type { PeriodCharges } from '../../rater/usage/charges.js';
import type { RatingRequest } from '../../rater/usage/needs.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { Freshness } from '../../usage/usage-reader.js';

export interface ChargeRequest extends RatingRequest {
  /** It need not be stored. */
  readonly subscription: Subscription;
}

export interface ChargesAnswer {
  /** One for each request, in order. */
  readonly charges: readonly PeriodCharges[];
  /** Every event acknowledged before this instant is included. */
  readonly asOf: Instant;
  readonly complete: boolean;
}

/** The one place that joins the catalog, stored usage and the rater. */
export interface Charges {
  /**
   * Rates thousands of periods, of any environments, in a few queries. It caches nothing, and
   * throws a 503 when a store fails.
   */
  rate(requests: readonly ChargeRequest[], freshness?: Freshness): Promise<ChargesAnswer>;
}
