import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { ApiError } from '../../../core/errors.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import {
  type Account,
  findLedger,
  findOrOpenWallet,
  type WalletTerms,
} from '../accounts/account.js';
import { lockAccount, lockAccounts } from '../accounts/open-accounts.js';
import { loadDebitsFor } from '../accounts/purposes.js';
import { publishChanges, saveAccounts } from '../accounts/save-accounts.js';
import type { WalletsContext } from '../context.js';
import { type EntryDetails, paymentPurpose } from '../ledger/entry.js';
import {
  bySpendingOrder,
  type LotDebits,
  NO_DEBITS,
  negateDebits,
  takeFrom,
} from '../ledger/lot.js';
import { creditsBought } from '../wallet.js';
import type { InvoiceReference, Refund } from '../wallets.js';
import { valueOfDebits } from './cover.js';
import {
  deleteSettlements,
  loadSettlements,
  purposeOf,
  type Settlement,
  settlementTable,
} from './settlement-rows.js';

/** Adds a lot worth `amount` that never expires, to a new wallet if none is open. */
export function creditAmount(
  account: Account,
  terms: WalletTerms,
  amount: Decimal,
  details: EntryDetails,
): void {
  if (amount.lte(0)) return;
  const ledger = findOrOpenWallet(account, terms);
  ledger.credit(creditsBought(amount, ledger.wallet.conversionRate), { ...details, amount });
}

export async function refund(
  context: WalletsContext,
  transaction: Transaction,
  request: Refund,
): Promise<void> {
  const account = await lockAccount(context, transaction, request);
  creditAmount(account, { currency: request.currency, type: 'PRE_PAID' }, request.amount, {
    reason: 'CREDIT_NOTE',
    referenceType: 'INVOICE',
    referenceId: request.creditNoteId,
  });
  await saveAccounts(context, transaction, [account]);
}

export async function reverseInvoice(
  context: WalletsContext,
  transaction: Transaction,
  invoice: InvoiceReference,
  rebill: boolean,
): Promise<void> {
  const { environmentId, invoiceId } = invoice;
  // An invoice can bill its payer for the usage of other customers, whose own wallets paid.
  const users = await transaction.query<{ customer_id: string }>(
    'SELECT customer_id FROM wallet_settlements WHERE invoice_id = $1',
    [invoiceId],
  );
  const customerIds = new Set([invoice.customerId, ...users.map((row) => row.customer_id)]);
  const owners = [...customerIds].map((customerId) => ({ environmentId, customerId }));
  const accounts = await lockAccounts(context, transaction, owners);
  for (const account of accounts.values()) {
    await reverseUsage(transaction, account, invoiceId, rebill);
    await reversePayments(transaction, account, invoiceId);
  }
  await saveAccounts(context, transaction, accounts.values());
  await publishChanges(
    context,
    transaction,
    [...accounts.values()].map((each) => each.customer),
  );
}

async function reverseUsage(
  transaction: Transaction,
  account: Account,
  invoiceId: string,
  rebill: boolean,
): Promise<void> {
  const own = await settlementTable.query(
    transaction,
    'SELECT * FROM wallet_settlements WHERE invoice_id = $1 AND customer_id = $2 AND NOT voided',
    [invoiceId, account.customer.id],
  );
  if (own.some(({ covered }) => covered.lt(0))) {
    const message = 'It gave credits back to a wallet, and they may be spent';
    throw new ApiError('invalid_operation', `The document cannot be voided. ${message}`);
  }
  const periods = await loadSettlements(transaction, own);
  const debits = await loadDebitsFor(transaction, account.ledgers, [...periods.keys()]);
  const kept: Settlement[] = [];
  const reopened: Settlement[] = [];
  for (const [purpose, all] of periods) {
    const voided = own.filter((each) => purposeOf(each) === purpose);
    const [first, ...others] = voided;
    if (first === undefined) continue;
    const covered = sumDecimals(voided.map((each) => each.covered));
    // A correction may already have given some of it back.
    const returned = Decimal.min(covered, sumDecimals(all.map((each) => each.covered)));
    const terms = { currency: first.currency, type: 'PRE_PAID' } as const;
    giveBack(account, terms, { purpose, debits: debits.get(purpose), invoiceId }, returned);
    reopened.push(...others);
    const amount = rebill ? ZERO : sumDecimals(voided.map((each) => each.amount));
    const left = { amount, covered: covered.minus(returned), unpaid: ZERO, voided: true };
    if (rebill && all.length === voided.length) reopened.push(first);
    else kept.push({ ...first, ...left });
  }
  await settlementTable.put(transaction, kept);
  await deleteSettlements(
    transaction,
    reopened.map(({ id }) => id),
  );
}

async function reversePayments(
  transaction: Transaction,
  account: Account,
  invoiceId: string,
): Promise<void> {
  const purpose = paymentPurpose(invoiceId);
  const paid = await transaction.query<{ currency: string; amount: string }>(
    `SELECT currency, sum(CASE type WHEN 'debit' THEN amount ELSE -amount END) AS amount
     FROM wallet_transactions WHERE claim = $1 AND customer_id = $2 GROUP BY currency`,
    [purpose, account.customer.id],
  );
  for (const { currency, amount } of paid) {
    const debits = (await loadDebitsFor(transaction, account.ledgers, [purpose])).get(purpose);
    const terms = { currency, type: 'POST_PAID' } as const;
    giveBack(account, terms, { purpose, debits, invoiceId }, new Decimal(amount));
  }
}

/** To the lots that gave it, the last to be spent first. A closed wallet's part is a new lot. */
function giveBack(
  account: Account,
  terms: WalletTerms,
  {
    purpose,
    debits = NO_DEBITS,
    invoiceId,
  }: { purpose: string; debits?: LotDebits; invoiceId: string },
  amount: Decimal,
): void {
  const details = {
    reason: 'INVOICE_VOID_REFUND',
    referenceType: 'INVOICE',
    referenceId: invoiceId,
  } as const;
  const ledger = findLedger(account, terms.currency, terms.type);
  const toLots = ledger ? Decimal.min(amount, valueOfDebits(debits, ledger.wallet)) : ZERO;
  if (ledger !== undefined && toLots.gt(0)) {
    const offer = [...debits].sort(([one], [other]) =>
      bySpendingOrder(ledger.lot(other), ledger.lot(one)),
    );
    const returned = takeFrom(offer, creditsBought(toLots, ledger.wallet.conversionRate));
    ledger.debit(negateDebits(returned), { ...details, amount: toLots, purpose });
  }
  // A period can be billed again and spend the new lot, so the lot is tied only to a payment.
  const rest = terms.type === 'POST_PAID' ? { ...details, purpose } : details;
  creditAmount(account, terms, amount.minus(toLots), rest);
}
