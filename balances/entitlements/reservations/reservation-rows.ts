import type { Instant } from '../../../core/clock.js';
import { Decimal } from '../../../core/decimal.js';
import { notFound } from '../../../core/errors.js';
import type { Sql, Transaction } from '../../../platform/postgres/database.js';
import type { CommitEvents, Reservation } from './reservation.js';

interface Row {
  id: string;
  environment_id: string;
  customer_id: string;
  external_customer_id: string;
  feature_id: string;
  meter_id: string;
  state: Reservation['state'];
  quantity: string;
  committed_quantity: string | null;
  amounts: Record<string, string>;
  events: CommitEvents | null;
  created_at: Instant;
  expires_at: Instant;
  closed_at: Instant | null;
}

/** Every change to a customer's reservations takes this lock, and takes it before the wallets'. */
export async function lockReservations(
  transaction: Transaction,
  customerId: string,
): Promise<void> {
  await transaction.query('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [
    `reservations ${customerId}`,
  ]);
}

export async function requireReservation(
  sql: Sql,
  environmentId: string,
  id: string,
): Promise<Reservation> {
  const [row] = await sql.query<Row>(
    'SELECT * FROM reservations WHERE id = $1 AND environment_id = $2',
    [id, environmentId],
  );
  if (row === undefined) throw notFound('reservation', id);
  return fromRow(row);
}

/** By customer id, those that hold something. */
export async function openReservations(
  sql: Sql,
  customers: readonly { readonly id: string }[],
  now: Instant,
): Promise<Map<string, Reservation[]>> {
  const byCustomer = new Map<string, Reservation[]>(customers.map(({ id }) => [id, []]));
  if (customers.length === 0) return byCustomer;
  const rows = await sql.query<Row>(
    `SELECT * FROM reservations WHERE customer_id = ANY($1) AND state = 'held' AND expires_at > $2
     UNION ALL SELECT * FROM reservations WHERE customer_id = ANY($1) AND state = 'committing'`,
    [[...byCustomer.keys()], new Date(now)],
  );
  for (const row of rows) byCustomer.get(row.customer_id)?.push(fromRow(row));
  return byCustomer;
}

export async function unfinishedCommits(sql: Sql, limit: number): Promise<Reservation[]> {
  const rows = await sql.query<Row>(
    `SELECT * FROM reservations WHERE state = 'committing' ORDER BY closed_at LIMIT $1`,
    [limit],
  );
  return rows.map(fromRow);
}

export async function saveReservation(
  transaction: Transaction,
  reservation: Reservation,
): Promise<void> {
  const { closedAt, events } = reservation;
  await transaction.query(
    `INSERT INTO reservations (id, environment_id, customer_id, external_customer_id, feature_id,
       meter_id, state, quantity, committed_quantity, amounts, events, created_at, expires_at, closed_at)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)
     ON CONFLICT (id) DO UPDATE
       SET (state, committed_quantity, amounts, events, closed_at) = ($7, $9, $10, $11, $14)`,
    [
      reservation.id,
      reservation.environmentId,
      reservation.customerId,
      reservation.externalCustomerId,
      reservation.featureId,
      reservation.meterId,
      reservation.state,
      reservation.quantity.toString(),
      reservation.committedQuantity?.toString() ?? null,
      JSON.stringify(reservation.amounts),
      events === undefined ? null : JSON.stringify(events),
      new Date(reservation.createdAt),
      new Date(reservation.expiresAt),
      closedAt === undefined ? null : new Date(closedAt),
    ],
  );
}

export async function markCommitted(
  transaction: Transaction,
  ids: readonly string[],
): Promise<void> {
  await transaction.query(`UPDATE reservations SET state = 'committed' WHERE id = ANY($1)`, [ids]);
}

/** Answers how many it deleted. */
export async function deleteReservations(
  sql: Sql,
  expiredBefore: Instant,
  limit: number,
): Promise<number> {
  const deleted = await sql.query(
    `DELETE FROM reservations WHERE id IN (
       SELECT id FROM reservations WHERE expires_at < $1 AND state <> 'committing'
       LIMIT $2 FOR UPDATE SKIP LOCKED)
     RETURNING 1`,
    [new Date(expiredBefore), limit],
  );
  return deleted.length;
}

function fromRow(row: Row): Reservation {
  return {
    id: row.id,
    environmentId: row.environment_id,
    customerId: row.customer_id,
    externalCustomerId: row.external_customer_id,
    featureId: row.feature_id,
    meterId: row.meter_id,
    state: row.state,
    quantity: new Decimal(row.quantity),
    committedQuantity:
      row.committed_quantity === null ? undefined : new Decimal(row.committed_quantity),
    amounts: row.amounts,
    events: row.events ?? undefined,
    createdAt: row.created_at,
    expiresAt: row.expires_at,
    closedAt: row.closed_at ?? undefined,
  };
}
