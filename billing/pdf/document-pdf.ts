import { toWallTime } from '../../core/calendar/zone.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { formatMoney } from '../../core/currency.js';
import { Decimal } from '../../core/decimal.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { DocumentContext } from '../documents/context.js';
import { amountRemaining, type BillingDocument, type Party } from '../documents/document.js';
import {
  type DocumentLine,
  type Explanation,
  lineTax,
  lineTotal,
  taxesByRate,
  totalsOf,
} from '../documents/line.js';
import { shownLines } from '../documents/present-document.js';
import { addressDocuments } from '../terms/invoice-terms.js';
import { RenderQueue } from './render-queue.js';
import { type Pair, RENDER_SHEET, type Sheet } from './sheet.js';

const MOST_NOTES = 12;

const DATE_FORMAT = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeZone: 'UTC' });
const renders = new RenderQueue();

export async function documentPdf(
  context: DocumentContext,
  stored: BillingDocument,
): Promise<Buffer> {
  const { database, workers } = context.platform;
  // A finalized document keeps the names and addresses of its day.
  const [document = stored] = stored.buyer
    ? []
    : await addressDocuments(context, database, [stored]);
  const ids = [
    stored.relatedDocumentId ?? '',
    ...stored.lines.flatMap(({ corrects }) => corrects?.documentId ?? []),
  ];
  const rows = await database.query<{ id: string; number: string }>(
    'SELECT id, number FROM billing_documents WHERE id = ANY($1) AND number IS NOT NULL',
    [ids],
  );
  const numbers = new Map(rows.map(({ id, number }) => [id, number]));
  const render = async (): Promise<Uint8Array> =>
    workers.run(RENDER_SHEET, await toSheet(document, numbers));
  return Buffer.from(await renders.run(stored.environmentId, render));
}

async function toSheet(
  document: BillingDocument,
  numbers: ReadonlyMap<string, string>,
): Promise<Sheet> {
  const { kind, status, texts, currency, timeZone, seller, buyer } = document;
  const isInvoice = kind === 'invoice';
  const lines = shownLines(document);
  const money = (amount: Decimal): string => grouped(formatMoney(amount, currency));
  const date = (instant?: Instant): string | undefined =>
    instant === undefined ? undefined : formatDate(instant, timeZone);
  const columns: [string, (line: DocumentLine) => string][] = [
    [
      'Quantity',
      (line) =>
        line.role === 'carry' || line.role === 'credit' ? '' : grouped(String(line.quantity)),
    ],
    ['Amount', (line) => money(line.amount)],
  ];
  const adjustments: [string, (line: DocumentLine) => Decimal][] = [
    ['Discount', (line) => line.discount.neg()],
    ['Credits', (line) => line.credits.neg()],
    ['Tax', lineTax],
  ];
  for (const [heading, of] of adjustments) {
    if (lines.some((line) => !of(line).isZero()))
      columns.push([heading, (line) => money(of(line))]);
  }
  if (columns.length > 2) columns.push(['Total', (line) => money(lineTotal(line))]);
  const facts: [string, string | undefined][] = [
    ['Number', document.number],
    ['External number', texts.externalNumber],
    [isInvoice ? 'Corrects' : 'Credits invoice', numbers.get(document.relatedDocumentId ?? '')],
    ['Issued', date(document.issueDate)],
    ['Due', isInvoice ? date(document.dueDate) : undefined],
    ['Period', document.period && formatPeriod(document.period, timeZone)],
    ['Your reference', texts.customerReference],
    ['Currency', currency.toUpperCase()],
  ];
  const title = isInvoice ? 'Invoice' : 'Credit note';
  return {
    title,
    watermark: status === 'FINALIZED' ? undefined : status === 'VOIDED' ? 'VOID' : status,
    facts: facts.filter((fact): fact is [string, string] => fact[1] !== undefined),
    parties: [
      ...(seller ? [{ heading: 'From', lines: partyLines(seller) }] : []),
      ...(buyer
        ? [{ heading: isInvoice ? 'Bill to' : 'Credit to', lines: partyLines(buyer) }]
        : []),
    ],
    opening: [texts.headerText ?? [], texts.description ?? []].flat(),
    columns: columns.map(([heading]) => heading),
    rows: await mapYielding(lines, (line) => ({
      title: line.displayName,
      notes: notesOf(line, document, numbers),
      cells: columns.map(([, cell]) => cell(line)),
    })),
    totals: totalsRows(document, money),
    closing: [texts.footerText ?? []].flat(),
    reference: `${title} ${document.number ?? document.id}`,
    createdAt: document.updatedAt,
  };
}

function totalsRows(
  document: BillingDocument,
  money: (amount: Decimal) => string,
): Sheet['totals'] {
  const lines = shownLines(document);
  const { subtotal, discount, credits, total } = totalsOf(lines);
  const row = (label: string, amount: Decimal): { pair: Pair } => ({
    pair: [label, money(amount)],
  });
  const ifAny = (label: string, amount: Decimal): { pair: Pair }[] =>
    amount.isZero() ? [] : [row(label, amount)];
  const code = document.currency.toUpperCase();
  const sum = [
    row('Subtotal', subtotal),
    ...ifAny('Discount', discount.neg()),
    ...ifAny('Prepaid credits', credits.neg()),
    ...taxesByRate(lines).map((tax) =>
      row(`${tax.name}, ${tax.percentage}% of ${money(tax.taxable)}`, tax.amount),
    ),
    { ...row(`Total (${code})`, total), isBold: true },
  ];
  const { amountPaid, amountCredited, amountRefunded } = document;
  if (document.kind === 'credit_note') {
    const refund = document.refundToWallet ? 'Refunded as prepaid credits' : 'To be refunded';
    return [
      ...sum,
      ...ifAny('Taken off the invoice', amountCredited),
      ...ifAny(refund, amountRefunded),
    ];
  }
  const settled = [
    ...ifAny('Paid', amountPaid.neg()),
    ...ifAny('Credit notes', amountCredited.neg()),
  ];
  if (settled.length === 0) return sum;
  return [
    ...sum,
    ...settled,
    { ...row(`Left to pay (${code})`, amountRemaining(document)), isBold: true },
  ];
}

function notesOf(
  line: DocumentLine,
  { kind, timeZone }: BillingDocument,
  numbers: ReadonlyMap<string, string>,
): string[] {
  const notes = line.period ? [formatPeriod(line.period, timeZone)] : [];
  if (line.role === 'correction' && kind === 'invoice') {
    notes.push(`Corrects ${numbers.get(line.corrects?.documentId ?? '') ?? 'an earlier period'}`);
  }
  return line.role === 'charge' && line.explanation
    ? [...notes, ...explain(line.explanation)]
    : notes;
}

function explain({ prices, commitment, charge_terms: terms = '1/1' }: Explanation): string[] {
  const notes = prices.flatMap(({ tiers, included_quantity: included = '0', divide_by: block }) => [
    ...(included === '0' ? [] : [`${grouped(included)} included`]),
    ...tiers.map(({ quantity, unit_amount: unit, flat_amount: flat }) => {
      const units =
        block === undefined
          ? grouped(quantity)
          : `${grouped(quantity)} blocks of ${grouped(block)}`;
      return `${units} × ${grouped(unit)}${flat === '0' ? '' : ` + ${grouped(flat)} flat`}`;
    }),
  ]);
  if (notes.length > MOST_NOTES) notes.splice(MOST_NOTES, notes.length, '…');
  const { true_up: trueUp = '0', overage_surcharge: surcharge = '0' } = commitment ?? {};
  if (trueUp !== '0') notes.push(`${grouped(trueUp)} to meet the commitment`);
  if (surcharge !== '0') notes.push(`${grouped(surcharge)} overage surcharge`);
  const [share = '1', whole = '1'] = terms.split('/');
  if (share !== whole)
    notes.push(`For ${new Decimal(share).div(whole).toDecimalPlaces(4)} × the price's term`);
  return notes;
}

function partyLines({ name, addressLines, email, taxId }: Party): string[] {
  return [name, addressLines, email ?? [], taxId ? `Tax ID ${taxId}` : []].flat();
}

function formatDate(instant: Instant, zone: string): string {
  return DATE_FORMAT.format(toWallTime(instant, zone));
}

/** People expect the last day, and not the instant after it. */
function formatPeriod({ start, end }: TimeRange, zone: string): string {
  const [first, last] = [formatDate(start, zone), formatDate(Math.max(start, end - 1), zone)];
  return first === last ? first : `${first} – ${last}`;
}

function grouped(decimal: string): string {
  return decimal.replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ','));
}
