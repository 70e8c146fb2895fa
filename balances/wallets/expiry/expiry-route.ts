import { z } from 'zod';
import { decimalText, nameField } from '../../../platform/http/fields.js';
import { type Route, writeRoute } from '../../../platform/http/route.js';
import { CUSTOMERS_PER_BATCH } from '../accounts/in-batches.js';
import type { WalletsContext } from '../context.js';
import { WALLETS_TAG } from '../http/present-wallet.js';
import type { InvoicedCredits } from '../invoiced-credits.js';
import { findExpired, SKIP_REASONS, type SkipReason } from './write-off.js';

const expiryResponse = z.object({
  items: z.array(
    z.object({
      wallet_id: z.string(),
      customer_id: z.string(),
      wallet_transaction_id: z.string().describe('The transaction that brought the credits in'),
      credits: decimalText,
      debit_transaction_id: z.string().optional(),
      skip_reason: z.enum(SKIP_REASONS).optional(),
    }),
  ),
  total: z.int(),
  success: z.int(),
  skipped_due_to_active_subscription: z.int(),
  skipped_due_to_active_invoice: z.int(),
  next_cursor: z.string().optional().describe('Present if more customers may be left'),
});

export function expiryRoute(context: WalletsContext, invoiced: InvoicedCredits): Route {
  return writeRoute({
    method: 'POST',
    path: '/v1/wallets/expire-credits',
    aliases: [{ method: 'POST', path: '/v1/cron/wallets/expire-credits' }],
    operationId: 'expireCredits',
    summary: 'Write off expired credits now',
    description: `Takes up to ${CUSTOMERS_PER_BATCH} customers in one call.`,
    tag: WALLETS_TAG,
    scope: 'admin',
    body: z.object({ cursor: nameField.optional() }),
    response: expiryResponse,
    async handle({ transaction, environmentId, body }) {
      const owners = await findExpired(context, transaction, body.cursor ?? '', environmentId);
      const expiries = await invoiced.expire(transaction, owners);
      const count = (reason: SkipReason | undefined): number =>
        expiries.filter(({ skipReason }) => skipReason === reason).length;
      return {
        items: expiries.map(({ ledger: { wallet }, lotId, credits, entryId, skipReason }) => ({
          wallet_id: wallet.id,
          customer_id: wallet.customerId,
          wallet_transaction_id: lotId,
          credits: credits.toString(),
          debit_transaction_id: entryId,
          skip_reason: skipReason,
        })),
        total: expiries.length,
        success: count(undefined),
        skipped_due_to_active_subscription: count('active_subscription'),
        skipped_due_to_active_invoice: count('active_invoice'),
        next_cursor: owners[CUSTOMERS_PER_BATCH - 1]?.customerId,
      };
    },
  });
}
