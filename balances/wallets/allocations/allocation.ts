import type { Decimal } from '../../../core/decimal.js';
import { DECIMAL, JSON_VALUE, TEXT } from '../../../platform/postgres/columns.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import type { BaseRecord, Metadata } from '../../../platform/records/record.js';
import { RecordTable } from '../../../platform/records/record-table.js';
import { assertNotFrozen, type LockedWallet } from '../accounts/open-accounts.js';
import { loadDebitsFor } from '../accounts/purposes.js';
import type { WalletsContext } from '../context.js';
import { debit } from '../debit.js';
import { byExpiry, bySpendingOrder, type Lot, negateDebits, takeFrom } from '../ledger/lot.js';

/** Credits set aside for a named piece of work. Its id is the purpose of its ledger entries. */
export interface Allocation extends BaseRecord {
  readonly walletId: string;
  readonly name: string;
  readonly credits: Decimal;
  readonly metadata: Metadata;
}

export const allocationTable = new RecordTable<Allocation>({
  name: 'wallet_allocations',
  kind: 'allocation',
  fields: { walletId: TEXT, name: TEXT, credits: DECIMAL, metadata: JSON_VALUE },
});

function earliestExpiryFirst(one: Lot, other: Lot): number {
  return byExpiry(one, other) || bySpendingOrder(one, other);
}

/** Takes `change` more credits for the allocation, or gives them back if it is negative. */
export async function moveAllocated(
  context: WalletsContext,
  transaction: Transaction,
  locked: LockedWallet,
  { id, name }: Allocation,
  change: Decimal,
  createdBy: string,
): Promise<void> {
  if (change.isZero()) return;
  const { ledger } = locked;
  const details = {
    reason: 'CREDIT_ADJUSTMENT',
    description: `${change.gt(0) ? 'Allocated to' : 'Returned from'} ${name}`,
    referenceType: 'REQUEST',
    referenceId: id,
    purpose: id,
    createdBy,
  } as const;
  if (change.gt(0)) {
    assertNotFrozen(ledger);
    await debit(context, transaction, locked, change, details, earliestExpiryFirst);
    return;
  }
  const given = (await loadDebitsFor(transaction, [ledger], [id])).get(id) ?? [];
  const offer = [...given].sort(([one], [other]) =>
    earliestExpiryFirst(ledger.lot(other), ledger.lot(one)),
  );
  ledger.debit(negateDebits(takeFrom(offer, change.negated())), details);
}
