import type { Entry, LotDetails } from '../../balances/wallets/ledger/entry.js';
import type { Ledger } from '../../balances/wallets/ledger/ledger.js';
import { valueOfCredits } from '../../balances/wallets/wallet.js';
import { roundMoney } from '../../core/currency.js';
import type { Decimal } from '../../core/decimal.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { CreditsContext } from './context.js';

/** Invoices the credits, which stay pending. Those that round to no price are added at once. */
export async function beginPurchase(
  { invoices }: CreditsContext,
  transaction: Transaction,
  ledger: Ledger,
  credits: Decimal,
  given: Omit<LotDetails, 'reason'>,
  automatic: boolean,
): Promise<Entry> {
  const { environmentId, customerId, currency, topUpConversionRate: rate } = ledger.wallet;
  const amount = roundMoney(valueOfCredits(credits, rate), currency);
  const details = { ...given, reason: 'PURCHASED_CREDIT_INVOICED', amount } as const;
  if (amount.isZero()) return ledger.credit(credits, details);
  const draft = ledger.draft('credit', credits, details);
  const invoiceId = await invoices.invoicePurchase(transaction, {
    environmentId,
    customerId,
    walletId: draft.walletId,
    walletTransactionId: draft.id,
    currency,
    credits,
    rate,
    amount,
    automatic,
  });
  const entry = { ...draft, referenceType: 'INVOICE', referenceId: invoiceId } as const;
  ledger.addPending(entry);
  return entry;
}
