import type { Instant } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import type { Sql } from '../../platform/postgres/database.js';
import { assertBounded } from '../../subscriptions/model/bounds.js';
import { countCharges } from '../../subscriptions/model/charge-count.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { BillingDocument } from '../documents/document.js';
import type { ContractContext } from './context.js';

const MOST_CHARGES_AHEAD = 12_000;

/** `Invoices.preview`, unless that is too much work. `stored` is the contract as it is saved. */
export function previewDocuments(
  { invoices, platform }: ContractContext,
  sql: Sql,
  contract: Subscription,
  stored: Subscription | undefined,
  through?: Instant,
): Promise<BillingDocument[]> {
  const now = platform.clock.now();
  assertBounded(contract, now, stored);
  if (
    through !== undefined &&
    countCharges(contract, { start: now, end: through }) > MOST_CHARGES_AHEAD
  ) {
    throw invalidField('through', `must be within ${MOST_CHARGES_AHEAD} charges from now`);
  }
  return invoices.preview(sql, contract, through);
}
