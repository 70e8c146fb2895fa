import type { Instant } from '../../core/clock.js';
import { formatTimestamp } from '../../core/timestamp.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { BillingDocument } from './document.js';

/**
 * Numbers documents of one environment, in order, as in `INV-202501-00001`. Each series is locked
 * until the commit, so call this last.
 */
export async function numberDocuments(
  transaction: Transaction,
  documents: readonly BillingDocument[],
  now: Instant,
): Promise<BillingDocument[]> {
  const month = formatTimestamp(now).slice(0, 7).replace('-', '');
  const numbers = new Map<string, string>();
  for (const [kind, prefix] of [
    ['invoice', 'INV'],
    ['credit_note', 'CN'],
  ]) {
    const due = documents.filter((each) => each.kind === kind && each.status === 'FINALIZED');
    if (due[0] === undefined) continue;
    const series = `${prefix}-${month}`;
    const [row] = await transaction.query<{ last_number: number }>(
      `INSERT INTO document_numbers AS counter VALUES ($1, $2, $3)
       ON CONFLICT (environment_id, series) DO UPDATE SET last_number = counter.last_number + $3
       RETURNING last_number`,
      [due[0].environmentId, series, due.length],
    );
    const first = Number(row?.last_number) - due.length + 1;
    for (const [index, { id }] of due.entries()) {
      numbers.set(id, `${series}-${String(first + index).padStart(5, '0')}`);
    }
  }
  return documents.map((document) => ({ ...document, number: numbers.get(document.id) }));
}
