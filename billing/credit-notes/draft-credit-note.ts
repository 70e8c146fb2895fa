import type { Instant } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import type { Sql } from '../../platform/postgres/database.js';
import { type BillingDocument, newDraft, requireStatus, spanOf } from '../documents/document.js';
import { lineNet, totalsOf } from '../documents/line.js';
import {
  type PartialCredit,
  partialLines,
  reversingLines,
  uncreditedLines,
} from './credit-lines.js';

type NoteFields = Pick<BillingDocument, 'reason'> & Partial<BillingDocument>;

/** A note for the given parts of a locked invoice, or with `voids` for all that stands of it. */
export async function draftCreditNote(
  sql: Sql,
  invoice: BillingDocument,
  fields: NoteFields,
  credits: readonly PartialCredit[],
  now: Instant,
): Promise<BillingDocument> {
  const { environmentId, customerId, subscriptionId, businessEntityId, currency, timeZone } =
    invoice;
  const lines = await creditLines(sql, invoice, fields.voids, credits);
  return newDraft(
    {
      environmentId,
      kind: 'credit_note',
      customerId,
      subscriptionId,
      businessEntityId,
      currency,
      timeZone,
      relatedDocumentId: invoice.id,
      period: spanOf(lines),
      lines,
      ...fields,
    },
    now,
  );
}

/** Other notes may have been finalized since this one was drafted. */
export async function recheckCreditNote(
  sql: Sql,
  invoice: BillingDocument,
  note: BillingDocument,
): Promise<BillingDocument> {
  const credits = note.lines.map((line) => ({
    lineId: line.corrects?.lineId ?? '',
    amount: lineNet(line).neg(),
    displayName: line.displayName,
    metadata: line.metadata,
  }));
  const fresh = await creditLines(sql, invoice, note.voids, credits);
  const lines = fresh.map((line, index) => ({ ...line, id: note.lines[index]?.id ?? line.id }));
  return { ...note, lines };
}

async function creditLines(
  sql: Sql,
  invoice: BillingDocument,
  voids: BillingDocument['voids'],
  credits: readonly PartialCredit[],
): Promise<BillingDocument['lines']> {
  requireStatus(invoice, ['FINALIZED'], voids === undefined ? 'credited' : 'voided');
  const uncredited = await uncreditedLines(sql, invoice);
  if (voids !== undefined) return reversingLines(invoice, uncredited, voids);
  if (invoice.purchaseId !== undefined) {
    throw new ApiError('invalid_operation', 'A purchase of credits can only be voided whole');
  }
  const lines = partialLines(invoice, uncredited, credits);
  const most = totalsOf(uncredited).total;
  if (totalsOf(lines).total.neg().lte(most)) return lines;
  throw new ApiError('invalid_operation', `Only ${most} of the invoice is left to credit`);
}
