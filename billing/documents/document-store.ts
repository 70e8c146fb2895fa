import { batchesOf } from '../../core/batches.js';
import type { Instant } from '../../core/clock.js';
import { ApiError, notFound } from '../../core/errors.js';
import { mapInTurns } from '../../core/map-in-turns.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import {
  type BillingDocument,
  type DocumentKind,
  kindName,
  subscriptionIdsOf,
} from './document.js';
import {
  type DocumentRow,
  documentFromRow,
  documentToRow,
  type LineRow,
  lineFromRow,
  linesToRows,
} from './document-rows.js';
import type { DocumentLine } from './line.js';

export interface DocumentReference {
  readonly environmentId: string;
  readonly kind: DocumentKind;
  readonly id: string;
}

export async function withLines(
  sql: Sql,
  rows: readonly DocumentRow[],
): Promise<BillingDocument[]> {
  if (rows.length === 0) return [];
  const lines = new Map<string, DocumentLine[]>(rows.map(({ id }) => [id, []]));
  const lineRows = await sql.query<LineRow>(
    'SELECT * FROM billing_lines WHERE document_id = ANY($1) ORDER BY position',
    [[...lines.keys()]],
  );
  await mapInTurns(lineRows, (row) => lines.get(row.document_id)?.push(lineFromRow(row)));
  return mapInTurns(rows, (row) => documentFromRow(row, lines.get(row.id) ?? []));
}

/** `clauses` is what follows WHERE. */
export async function selectDocuments(
  sql: Sql,
  clauses: string,
  values: readonly unknown[],
): Promise<BillingDocument[]> {
  const text = `SELECT * FROM billing_documents WHERE ${clauses}`;
  return withLines(sql, await sql.query<DocumentRow>(text, values));
}

export async function requireDocument(
  sql: Sql,
  { environmentId, kind, id }: DocumentReference,
  lock: '' | 'FOR UPDATE' = '',
): Promise<BillingDocument> {
  const clauses = `id = $1 AND environment_id = $2 AND kind = $3 ${lock}`;
  const [document] = await selectDocuments(sql, clauses, [id, environmentId, kind]);
  if (document === undefined) throw notFound(kindName(kind), id);
  return document;
}

/** Every writer locks in one order: billing states, documents, wallets, numbers. */
export async function lockDocuments(
  transaction: Transaction,
  references: readonly DocumentReference[],
): Promise<BillingDocument[]> {
  const ids = references.map(({ id }) => id);
  await transaction.query(
    `SELECT FROM billing_accounts WHERE subscription_id IN
       (SELECT subscription_id FROM billing_lines WHERE document_id = ANY($1))
     ORDER BY subscription_id FOR UPDATE`,
    [ids],
  );
  const locked = await selectDocuments(transaction, 'id = ANY($1) ORDER BY id FOR UPDATE', [ids]);
  return references.map(({ environmentId, kind, id }) => {
    const document = locked.find((candidate) => candidate.id === id);
    if (document?.environmentId === environmentId && document.kind === kind) return document;
    throw notFound(kindName(kind), id);
  });
}

export async function lockDocument(
  transaction: Transaction,
  reference: DocumentReference,
): Promise<BillingDocument> {
  const [document] = await lockDocuments(transaction, [reference]);
  return document as BillingDocument;
}

/** Stores all but the lines, which never change once a document has left its draft. */
export async function saveHeaders(
  transaction: Transaction,
  documents: readonly BillingDocument[],
  now: Instant,
): Promise<BillingDocument[]> {
  const saved = documents.map((each) => ({ ...each, version: each.version + 1, updatedAt: now }));
  const rows = await mapInTurns(saved, documentToRow);
  if (rows[0] === undefined) return [];
  const updates = Object.keys(rows[0]).map((column) => `${column} = excluded.${column}`);
  const written = await transaction.query(
    `INSERT INTO billing_documents
     SELECT * FROM jsonb_populate_recordset(NULL::billing_documents, $1)
     ON CONFLICT (id) DO UPDATE SET ${updates.join(', ')}
       WHERE billing_documents.version = excluded.version - 1
     RETURNING id`,
    [JSON.stringify(rows)],
  );
  if (written.length === rows.length) return saved;
  throw new ApiError('version_conflict', 'The document was changed meanwhile: try again');
}

/** Stores documents that are new, or were drafts until now, with their lines. */
export async function saveDocuments(
  transaction: Transaction,
  documents: readonly BillingDocument[],
  now: Instant,
): Promise<BillingDocument[]> {
  if (documents.length === 0) return [];
  const storedIds = documents.filter(({ version }) => version > 0).map(({ id }) => id);
  if (storedIds.length > 0) {
    await transaction.query('DELETE FROM billing_lines WHERE document_id = ANY($1)', [storedIds]);
  }
  const saved = await saveHeaders(transaction, documents, now);
  const rows = (await mapInTurns(saved, linesToRows)).flat();
  if (rows[0] === undefined) return saved;
  const columns = Object.keys(rows[0]).join(', ');
  const texts = await mapInTurns(rows, (row) => JSON.stringify(row));
  for (const batch of batchesOf(texts, (text) => text.length)) {
    await transaction.query(
      `INSERT INTO billing_lines (${columns})
       SELECT ${columns} FROM json_populate_recordset(NULL::billing_lines, $1)`,
      [`[${batch}]`],
    );
  }
  return saved;
}

/** The drafts that a deleted one had superseded are left without a successor. */
export async function deleteDocuments(
  transaction: Transaction,
  documents: readonly BillingDocument[],
): Promise<void> {
  if (documents.length === 0) return;
  await transaction.query(
    `WITH deleted AS (DELETE FROM billing_documents WHERE id = ANY($1))
     UPDATE billing_documents SET related_document_id = NULL WHERE related_document_id = ANY($1)`,
    [documents.map(({ id }) => id)],
  );
}

/** Has the billing run look again at every charge that this document bills. */
export async function reviewChargesOf(
  transaction: Transaction,
  document: BillingDocument,
  now: Instant,
): Promise<void> {
  const starts = document.lines.flatMap((line) => line.source?.usagePeriod?.start ?? []);
  await transaction.query(
    `UPDATE billing_accounts
     SET review_fixed = true, review_usage_from = least(review_usage_from, $2), next_run_at = $3
     WHERE subscription_id = ANY($1)`,
    [
      subscriptionIdsOf(document),
      starts.length === 0 ? null : new Date(Math.min(...starts)),
      new Date(now),
    ],
  );
}
