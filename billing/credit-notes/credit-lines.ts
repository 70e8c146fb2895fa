import { type Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import { type FieldProblem, invalidFields } from '../../core/errors.js';
import { groupBy } from '../../core/group-by.js';
import type { Sql } from '../../platform/postgres/database.js';
import { taxesOn } from '../../rater/taxes.js';
import type { BillingDocument } from '../documents/document.js';
import { lineTable, toLine } from '../documents/document-rows.js';
import { type DocumentLine, lineNet, lineTax, negateLine, newLine } from '../documents/line.js';

/** The invoice's lines, less what finalized documents have given back of each. */
export async function uncreditedLines(sql: Sql, invoice: BillingDocument): Promise<DocumentLine[]> {
  const credits = await lineTable.query(
    sql,
    `SELECT line.* FROM billing_lines line JOIN billing_documents document ON document.id = document_id
     WHERE corrects_line_id = ANY($1) AND status = 'FINALIZED' AND amount < discount`,
    [invoice.lines.map(({ id }) => id)],
  );
  return lessCredits(invoice.lines, credits.map(toLine));
}

export function lessCredits(
  lines: readonly DocumentLine[],
  credits: readonly DocumentLine[],
): DocumentLine[] {
  const creditsByLine = groupBy(credits, ({ corrects }) => corrects?.lineId);
  return lines.map((line) => {
    const parts = [line, ...(creditsByLine.get(line.id) ?? [])];
    const sum = (of: (part: DocumentLine) => Decimal): Decimal => sumDecimals(parts.map(of));
    // Corrections may also give back what a later invoice added to this charge.
    const isOverdrawn = parts.length > 1 && sum(lineNet).lt(0);
    const left = (of: (part: DocumentLine) => Decimal): Decimal => (isOverdrawn ? ZERO : sum(of));
    return {
      ...line,
      quantity: left((part) => part.quantity),
      amount: left((part) => part.amount),
      discount: left((part) => part.discount),
      credits: left((part) => part.credits),
      taxes: line.taxes.map((tax) => ({
        ...tax,
        amount: left((part) => part.taxes.find(({ id }) => id === tax.id)?.amount ?? ZERO),
      })),
    };
  });
}

export function isSpent(line: DocumentLine): boolean {
  return lineNet(line).isZero() && line.credits.isZero() && lineTax(line).isZero();
}

/**
 * Undoes all that stands of an invoice. A `credit` forgives its charge. A `correction` takes the
 * charge off the record, so that it is billed again: a credit that the invoice held is still owed.
 */
export function reversingLines(
  invoice: BillingDocument,
  uncredited: readonly DocumentLine[],
  voids: 'forgive' | 'rebill',
): DocumentLine[] {
  const isRebilled = (line: DocumentLine): boolean => voids === 'rebill' || lineNet(line).lt(0);
  return uncredited
    .filter((line) => voids === 'rebill' || !isSpent(line))
    .map((line) =>
      newLine({
        ...negateLine(line),
        role: line.role === 'carry' ? 'carry' : isRebilled(line) ? 'correction' : 'credit',
        corrects: { documentId: invoice.id, lineId: line.id },
        source: line.source && { ...line.source, chargedTo: undefined },
        originalDocumentId: undefined,
        explanation: undefined,
        trace: undefined,
      }),
    );
}

export interface PartialCredit {
  readonly lineId: string;
  /** Before tax, which is given back on top. */
  readonly amount: Decimal;
  readonly displayName?: string;
  readonly metadata?: Readonly<Record<string, string>>;
}

export function partialLines(
  invoice: BillingDocument,
  uncredited: readonly DocumentLine[],
  credits: readonly PartialCredit[],
): DocumentLine[] {
  const problems: FieldProblem[] = [];
  const lines: DocumentLine[] = [];
  for (const [index, { lineId, amount, displayName, metadata }] of credits.entries()) {
    const path = `line_items[${index}]`;
    const [line] = lessCredits(
      uncredited.filter(({ id }) => id === lineId),
      lines,
    );
    if (line === undefined || line.role === 'carry') {
      problems.push({
        path: `${path}.invoice_line_item_id`,
        message: 'is no charge of the invoice',
      });
      continue;
    }
    const net = lineNet(line);
    const most = net.minus(line.credits);
    if (amount.gt(most)) {
      const reason = line.credits.gt(0) ? ', since prepaid credits paid the rest' : '';
      problems.push({
        path: `${path}.amount`,
        message: `is more than the ${most} left to credit${reason}`,
      });
      continue;
    }
    lines.push(
      newLine({
        role: 'credit',
        priceType: line.priceType,
        displayName: displayName ?? line.displayName,
        period: line.period,
        source: line.source,
        corrects: { documentId: invoice.id, lineId },
        quantity: ZERO,
        amount: amount.neg(),
        taxes: amount.eq(net)
          ? negateLine(line).taxes
          : taxesOn(amount.neg(), line.taxes, invoice.currency, net),
        metadata,
      }),
    );
  }
  if (problems.length > 0) throw invalidFields(problems);
  return lines;
}
