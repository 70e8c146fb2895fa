import type { Instant } from '../../../core/clock.js';
import { notFound } from '../../../core/errors.js';
import { DECIMAL, JSON_VALUE, optional, TEXT, TIME } from '../../../platform/postgres/columns.js';
import type { Sql, Transaction } from '../../../platform/postgres/database.js';
import { Table } from '../../../platform/postgres/table.js';
import type { Reservation } from './reservation.js';

const table = new Table<Reservation>('reservations', {
  id: TEXT,
  environmentId: TEXT,
  customerId: TEXT,
  externalCustomerId: TEXT,
  featureId: TEXT,
  meterId: TEXT,
  state: TEXT,
  quantity: DECIMAL,
  committedQuantity: optional(DECIMAL),
  amounts: JSON_VALUE,
  events: optional(JSON_VALUE),
  createdAt: TIME,
  expiresAt: TIME,
  closedAt: optional(TIME),
});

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
  const [reservation] = await table.query(
    sql,
    'SELECT * FROM reservations WHERE id = $1 AND environment_id = $2',
    [id, environmentId],
  );
  if (reservation === undefined) throw notFound('reservation', id);
  return reservation;
}

/** By customer id, those that hold something. */
export async function openReservations(
  sql: Sql,
  customers: readonly { readonly id: string }[],
  now: Instant,
): Promise<Map<string, Reservation[]>> {
  const byCustomer = new Map<string, Reservation[]>(customers.map(({ id }) => [id, []]));
  if (customers.length === 0) return byCustomer;
  const open = await table.query(
    sql,
    `SELECT * FROM reservations WHERE customer_id = ANY($1) AND state = 'held' AND expires_at > $2
     UNION ALL SELECT * FROM reservations WHERE customer_id = ANY($1) AND state = 'committing'`,
    [[...byCustomer.keys()], new Date(now)],
  );
  for (const each of open) byCustomer.get(each.customerId)?.push(each);
  return byCustomer;
}

export function unfinishedCommits(sql: Sql, limit: number): Promise<Reservation[]> {
  return table.query(
    sql,
    `SELECT * FROM reservations WHERE state = 'committing' ORDER BY closed_at LIMIT $1`,
    [limit],
  );
}

export async function saveReservation(
  transaction: Transaction,
  reservation: Reservation,
): Promise<void> {
  const changing = ['state', 'committed_quantity', 'amounts', 'events', 'closed_at'];
  await table.insertOne(transaction, reservation, table.overwriting('id', changing));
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
