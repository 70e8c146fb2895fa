import pg from 'pg';
import type { Business } from './business.js';
import { customerId } from './workload.js';

const TABLES = [
  'customers',
  'subscriptions',
  'subscription_revisions',
  'billing_accounts',
  'wallet_locks',
  'wallets',
  'wallet_transactions',
  'wallet_lots',
  'wallet_movements',
];
const OWN_IDS = '(cust|subs|subs_line|wallet|wtxn)_[0-9A-Z]{26}';

/** Copies customer 0's rows for the others. Through the API, 100,000 would take half an hour. */
export async function copyCustomer(
  databaseUrl: string,
  { customers, largest }: Business,
): Promise<void> {
  const client = new pg.Client(databaseUrl);
  await client.connect();
  try {
    const { rows: transactions } = await client.query<{ id: string }>(
      'SELECT id FROM wallet_transactions WHERE wallet_id = $1',
      [largest.walletId],
    );
    const modelIds = [...Object.values(largest), ...transactions.map(({ id }) => id)];
    const names = Array.from({ length: customers - 1 }, (_, index) => customerId(index + 1));
    for (const table of TABLES) {
      const { rows } = await client.query<{ columns: string }>(
        `SELECT string_agg(quote_ident(column_name), ', ') AS columns FROM information_schema.columns
         WHERE table_name = $1 AND is_generated = 'NEVER' AND is_identity = 'NO'
           AND (column_default LIKE 'nextval%') IS NOT TRUE`,
        [table],
      );
      await client.query(
        `INSERT INTO ${table} (${rows[0]?.columns})
         SELECT ${rows[0]?.columns} FROM (
           SELECT replace(regexp_replace(to_jsonb(model)::text, $2, '\\&x' || copy_number, 'g'), $3, copy_name) AS copy
           FROM ${table} model, unnest($1::text[]) WITH ORDINALITY AS names (copy_name, copy_number)
           WHERE model::text ~ $4
         ) copies, jsonb_populate_record(NULL::${table}, copy::jsonb)`,
        [names, OWN_IDS, customerId(0), modelIds.join('|')],
      );
    }
    await client.query('ANALYZE');
  } finally {
    await client.end();
  }
}
