import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import { taxesOn } from '../../rater/taxes.js';
import type { DocumentKind, DocumentStatus } from '../documents/document.js';
import { type DocumentLine, isEmptyLine, lineNet, newLine } from '../documents/line.js';

/** A subscription's line on a document that is no longer a draft. */
export interface BilledLine extends DocumentLine {
  readonly documentId: string;
  readonly kind: DocumentKind;
  readonly status: DocumentStatus;
}

/** Whether these lines, the oldest first, still bill their charges, be it at nothing. */
export function isBilled(billed: readonly BilledLine[]): boolean {
  const lines = billed.filter(isAccounted);
  const last = lines.at(-1);
  if (last === undefined) return false;
  const isCancelledOut =
    sumDecimals(lines.map(lineNet)).isZero() &&
    sumDecimals(lines.map((line) => line.quantity)).isZero();
  return !(isCancelledOut && last.role === 'correction');
}

/** One line for each charge that now costs something else than was billed for it. */
export function differences(
  wanted: readonly DocumentLine[],
  billed: readonly BilledLine[],
  currency: string,
): DocumentLine[] {
  const keys = new Set([...wanted, ...billed].map(({ source }) => source?.key));
  return [...keys].flatMap((key) => {
    const hasKey = ({ source }: DocumentLine): boolean => source?.key === key;
    return difference(wanted.find(hasKey), billed.filter(hasKey), currency) ?? [];
  });
}

/**
 * A charge that was forgiven, by a credit note or a discarded draft, still counts as billed. A
 * credit on a discarded invoice does not: the customer is still owed it.
 */
function isAccounted(line: BilledLine): boolean {
  if (line.status === 'DISCARDED' && line.kind === 'invoice') return lineNet(line).gte(0);
  return line.role !== 'credit';
}

function difference(
  wanted: DocumentLine | undefined,
  billed: readonly BilledLine[],
  currency: string,
): DocumentLine | undefined {
  const accounted = billed.filter(isAccounted);
  const change = (field: 'quantity' | 'amount' | 'discount'): Decimal =>
    (wanted?.[field] ?? ZERO).minus(sumDecimals(accounted.map((line) => line[field])));
  let amounts = { amount: change('amount'), discount: change('discount') };
  const issued = billed.filter(({ status }) => status === 'FINALIZED' || status === 'VOIDED');
  const issuedNet = sumDecimals(issued.map(lineNet));
  // What was forgiven cannot be given back a second time.
  const least = Decimal.min(
    ZERO,
    (wanted ? Decimal.min(ZERO, lineNet(wanted)) : ZERO).minus(issuedNet),
  );
  if (lineNet(amounts).lt(least)) amounts = { amount: least, discount: ZERO };
  const corrected = correctedLine(billed);
  const model = wanted ?? corrected;
  if (model === undefined) return undefined;
  const line = newLine({
    role: 'correction',
    priceType: model.priceType,
    displayName: model.displayName,
    period: changedPeriod(wanted, corrected),
    quantity: change('quantity'),
    ...amounts,
    // The rates of the day, whatever has become of them since.
    taxes: taxesOn(lineNet(amounts), (corrected ?? model).taxes, currency, issuedNet),
    source: wanted?.source ?? (model.source && { ...model.source, chargedTo: undefined }),
    corrects: corrected && { documentId: corrected.documentId, lineId: corrected.id },
    explanation: wanted?.explanation,
    trace: wanted?.trace,
  });
  return isEmptyLine(line) ? undefined : line;
}

/** The line that a correction refers to: by preference the charge itself, on a live invoice. */
function correctedLine(billed: readonly BilledLine[]): BilledLine | undefined {
  const live = billed.filter(
    (line) => line.kind === 'invoice' && line.status === 'FINALIZED' && lineNet(line).gt(0),
  );
  return live.findLast(({ role }) => role === 'charge') ?? live.at(-1) ?? billed[0];
}

/** A fixed charge that was cut short is credited for the time that it lost. */
function changedPeriod(wanted?: DocumentLine, corrected?: DocumentLine): DocumentLine['period'] {
  const [now, before] = [wanted?.period, corrected?.period];
  const isCut = now && before && now.end < before.end && !wanted?.source?.usagePeriod;
  return isCut ? { start: now.end, end: before.end } : (now ?? before);
}
