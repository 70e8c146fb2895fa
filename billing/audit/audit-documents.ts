import type { Sql } from '../../platform/postgres/database.js';
import { taxesOn } from '../../rater/taxes.js';
import { documentTable, type StoredHeader } from '../documents/document-rows.js';
import { withLines } from '../documents/document-store.js';
import { lineNet, lineTax } from '../documents/line.js';

const MOST_FINDINGS = 1000;
const PAGE_SIZE = 500;

const NAME = 'coalesce(document.number, document.id)';

/** Each is one statement, so it sees one moment while billing goes on. */
const CHECKS: readonly string[] = [
  `SELECT format('%s has a total of %s, but its lines add up to %s', ${NAME}, total, added) AS finding
   FROM billing_documents document, LATERAL (
     SELECT coalesce(sum(amount - discount - credits + tax), 0) AS added
     FROM billing_lines WHERE document_id = document.id) lines
   WHERE total <> added`,

  `SELECT format('%s shows %s as paid, but its payments add up to %s', ${NAME}, amount_paid, added) AS finding
   FROM billing_documents document, LATERAL (
     SELECT coalesce(sum(amount), 0) AS added
     FROM payments WHERE invoice_id = document.id AND payment_status = 'SUCCEEDED') payments
   WHERE amount_paid <> added`,

  `SELECT format('%s shows %s as credited or refunded, but its credit notes add up to %s',
     ${NAME}, amount_credited + amount_refunded, added) AS finding
   FROM billing_documents document, LATERAL (
     SELECT coalesce(-sum(total), 0) AS added FROM billing_documents
     WHERE related_document_id = document.id AND kind = 'credit_note' AND status = 'FINALIZED') notes
   WHERE kind = 'invoice' AND amount_credited + amount_refunded <> added`,

  `SELECT format('%s shows %s as left to pay, but that should be %s',
     ${NAME}, amount_remaining, total - amount_paid - amount_credited) AS finding
   FROM billing_documents document
   WHERE kind = 'invoice' AND status = 'FINALIZED'
     AND amount_remaining <> total - amount_paid - amount_credited`,

  `SELECT format('%s applies %s of prepaid credits, but wallets gave %s', ${NAME}, applied, debited) AS finding
   FROM billing_documents document,
     LATERAL (SELECT coalesce(sum(credits), 0) AS applied FROM billing_lines WHERE document_id = document.id) lines,
     LATERAL (SELECT coalesce(sum(covered), 0) AS debited FROM wallet_settlements
       WHERE invoice_id = document.id AND NOT voided) wallets
   WHERE applied <> debited AND (status <> 'VOIDED' OR debited <> 0) AND NOT details ? 'voids'`,

  `SELECT format('The series %s of %s has reached %s, but %s documents carry its numbers',
     series, environment_id, coalesce(last_number, 0), coalesce(used, 0)) AS finding
   FROM document_numbers FULL JOIN (
     SELECT environment_id, substring(number FROM '^(.*)-') AS series, count(*) AS used,
       max(substring(number FROM '\\d+$')::bigint) AS highest
     FROM billing_documents WHERE number IS NOT NULL GROUP BY 1, 2
   ) numbers USING (environment_id, series)
   WHERE (last_number = used AND last_number = highest) IS NOT TRUE`,
];

/** Whether documents agree with their own lines, their payments and credit notes, and the wallets. */
export async function* auditDocuments(sql: Sql): AsyncIterable<string> {
  for (const check of CHECKS) {
    const rows = await sql.query<{ finding: string }>(`${check} LIMIT ${MOST_FINDINGS}`);
    yield* rows.map(({ finding }) => finding);
  }
  yield* auditTaxes(sql);
}

async function* auditTaxes(sql: Sql): AsyncIterable<string> {
  for (let afterId: string | undefined = ''; afterId !== undefined; ) {
    const headers: StoredHeader[] = await documentTable.query(
      sql,
      `SELECT * FROM billing_documents WHERE id > $1 AND number IS NOT NULL ORDER BY id LIMIT ${PAGE_SIZE}`,
      [afterId],
    );
    for (const { number, currency, lines } of await withLines(sql, headers)) {
      for (const line of lines.filter(({ role }) => role === 'charge')) {
        const due = lineTax({ ...line, taxes: taxesOn(lineNet(line), line.taxes, currency) });
        if (due.eq(lineTax(line))) continue;
        yield `${number} has a tax of ${lineTax(line)} on line ${line.id}, but its rates give ${due}`;
      }
    }
    afterId = headers.at(-1)?.id;
  }
}
