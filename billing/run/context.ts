import type { Pipeline } from '../../aggregator/pipeline.js';
import type { Charges } from '../../balances/charges/charges.js';
import type { UsageHistory } from '../../usage/usage-history.js';
import type { DocumentContext } from '../documents/context.js';

/** What billing a subscription needs. */
export interface BillingContext extends DocumentContext {
  readonly pipeline: Pipeline;
  readonly usage: UsageHistory;
  readonly charges: Charges;
}
