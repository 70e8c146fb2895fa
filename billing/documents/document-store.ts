import type { Instant } from '../../core/clock.js';
import { ApiError, notFound } from '../../core/errors.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import {
  type BillingDocument,
  type DocumentKind,
  kindName,
  subscriptionIdsOf,
} from './document.js';
import {
  documentTable,
  lineTable,
  type StoredHeader,
  toDocument,
  toLine,
  toStoredHeader,
  toStoredLines,
} from './document-rows.js';
import type { DocumentLine } from './line.js';

export interface DocumentReference {
  readonly environmentId: string;
  readonly kind: DocumentKind;
  readonly id: string;
}

export async function withLines(
  sql: Sql,
  headers: readonly StoredHeader[],
): Promise<BillingDocument[]> {
  if (headers.length === 0) return [];
  const lines = new Map<string, DocumentLine[]>(headers.map(({ id }) => [id, []]));
  const stored = await lineTable.query(
    sql,
    'SELECT * FROM billing_lines WHERE document_id = ANY($1) ORDER BY position',
    [[...lines.keys()]],
  );
  await mapYielding(stored, (line) => lines.get(line.documentId)?.push(toLine(line)));
  return mapYielding(headers, (header) => toDocument(header, lines.get(header.id) ?? []));
}

/** `clauses` is what follows WHERE. */
export async function selectDocuments(
  sql: Sql,
  clauses: string,
  values: readonly unknown[],
): Promise<BillingDocument[]> {
  const text = `SELECT * FROM billing_documents WHERE ${clauses}`;
  return withLines(sql, await documentTable.query(sql, text, values));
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

/** Billing states are locked before documents: see the lock order in docs/architecture.md. */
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
  const written = await documentTable.insert(
    transaction,
    await mapYielding(saved, toStoredHeader),
    `${documentTable.overwriting('id')}
     WHERE billing_documents.version = excluded.version - 1 RETURNING id`,
  );
  if (written.length === saved.length) return saved;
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
  await lineTable.insert(transaction, (await mapYielding(saved, toStoredLines)).flat());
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
