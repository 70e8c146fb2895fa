import { sumDecimals } from '../../core/decimal.js';
import { groupBy } from '../../core/group-by.js';
import { mapEachYielding } from '../../core/map-yielding.js';
import type { Sql } from '../../platform/postgres/database.js';
import { lineTable, toLine } from '../documents/document-rows.js';
import { type DocumentLine, lineNet } from '../documents/line.js';
import type { BilledCharge } from './invoices.js';

type Row = { subscription_id: string; charge_key: string; is_issued: boolean };

export async function billedCharges(
  sql: Sql,
  subscriptionIds: readonly string[],
): Promise<Map<string, BilledCharge[]>> {
  const rows = await sql.query<Row>(
    `SELECT line.*, status IN ('FINALIZED', 'VOIDED', 'SKIPPED') AS is_issued
     FROM billing_lines line JOIN billing_documents document ON document.id = document_id
     WHERE line.subscription_id = ANY($1) AND role <> 'carry' ORDER BY serial`,
    [subscriptionIds],
  );
  const bySubscription = groupBy(rows, (row) => row.subscription_id);
  const summaries = await mapEachYielding(subscriptionIds, function* (id) {
    const charges: BilledCharge[] = [];
    for (const [key, lines] of groupBy(bySubscription.get(id) ?? [], (row) => row.charge_key)) {
      charges.push(summarize(key, lines));
      yield;
    }
    return [id, charges] as const;
  });
  return new Map(summaries);
}

function summarize(key: string, rows: readonly Row[]): BilledCharge {
  const lineOf = (row: Row): DocumentLine => toLine(lineTable.fromRow(row));
  const first = rows.findLast((row) => lineOf(row).role === 'charge') ?? (rows[0] as Row);
  const { documentId, details } = lineTable.fromRow(first);
  const issued = rows.filter((row) => row.is_issued).map(lineOf);
  return {
    key,
    subscriptionLineId: details.source?.subscriptionLineId,
    invoiceId: documentId,
    billedTo: issued.findLast(({ role }) => role !== 'credit')?.source?.chargedTo,
    totalBilled: sumDecimals(issued.map(lineNet)),
  };
}
