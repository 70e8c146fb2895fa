import type { Audit } from '../../platform/module.js';
import type { Sql } from '../../platform/postgres/database.js';
import { EXPIRY_PURPOSE } from './ledger/entry.js';

const WALLETS_AT_ONCE = 1000;
const SIGNED = `CASE type WHEN 'credit' THEN credit_amount ELSE -credit_amount END`;
const COMPLETED = `wallet_id = ANY($1) AND transaction_status = 'completed'`;

/** Each answers a sentence for each difference among the wallets in `$1`, from one snapshot. */
const CHECKS: readonly string[] = [
  `SELECT format('Wallet %s holds %s credits in %s entries, but its ledger adds up to %s in %s',
     id, ledger_credits, last_sequence, total, entries) AS difference
   FROM wallets, LATERAL (
     SELECT coalesce(sum(${SIGNED}), 0) AS total, count(*) AS entries FROM wallet_transactions
     WHERE wallet_id = wallets.id AND transaction_status = 'completed'
   ) AS ledger
   WHERE id = ANY($1) AND (ledger_credits, last_sequence) <> (total, entries)`,

  `SELECT format('Wallet %s holds %s credits, but its lots less its overdraft come to %s',
     id, ledger_credits, total - overdraft) AS difference
   FROM wallets, LATERAL (
     SELECT coalesce(sum(remaining), 0) AS total FROM wallet_lots
     WHERE wallet_id = wallets.id AND remaining > 0
   ) AS lots
   WHERE id = ANY($1) AND ledger_credits <> total - overdraft`,

  `SELECT format('Transaction %s of wallet %s ends at %s credits, but the ledger there is at %s',
     id, wallet_id, credit_balance_after, total) AS difference
   FROM (
     SELECT *, sum(${SIGNED}) OVER (PARTITION BY wallet_id ORDER BY sequence) AS total
     FROM wallet_transactions WHERE ${COMPLETED}
   ) AS running
   WHERE (credit_balance_before, credit_balance_after) <> (total - ${SIGNED}, total)`,

  `SELECT format('Transaction %s of wallet %s is of %s credits, but moved %s in its lots',
     id, wallet_id, ${SIGNED}, moved) AS difference
   FROM wallet_transactions, LATERAL (
     SELECT coalesce(sum(credits), 0) AS moved FROM wallet_movements WHERE transaction_id = id
   ) AS movements
   WHERE ${COMPLETED} AND moved <> ${SIGNED}`,

  `SELECT format('Lot %s of wallet %s has %s credits left and %s expired, but the ledger says %s and %s',
     id, wallet_id, remaining, written_off, moved, expired) AS difference
   FROM wallet_transactions AS opening JOIN wallet_lots USING (id, wallet_id), LATERAL (
     SELECT coalesce(sum(movement.credits), 0) AS moved,
       coalesce(-sum(movement.credits) FILTER (WHERE entry.claim = '${EXPIRY_PURPOSE}'), 0) AS expired
     FROM wallet_movements AS movement JOIN wallet_transactions AS entry ON entry.id = transaction_id
     WHERE lot_id = wallet_lots.id
   ) AS movements
   WHERE wallet_id = ANY($1) AND (remaining, written_off) <> (moved, expired)`,

  `SELECT format('Allocation %s is of %s credits, but took %s from wallet %s',
     id, credits, taken, wallet_id) AS difference
   FROM wallet_allocations, LATERAL (
     SELECT coalesce(-sum(${SIGNED}), 0) AS taken FROM wallet_transactions
     WHERE claim = wallet_allocations.id
   ) AS entries
   WHERE wallet_id = ANY($1) AND credits <> taken`,
];

/** Proves that balances, lots and allocations are what the append-only ledger says. */
export function walletAudit(database: Sql): Audit {
  return {
    name: 'wallets',
    async *run(): AsyncIterable<string> {
      for (let after = ''; ; ) {
        const wallets = await database.query<{ id: string }>(
          'SELECT id FROM wallets WHERE id > $1 ORDER BY id LIMIT $2',
          [after, WALLETS_AT_ONCE],
        );
        const ids = wallets.map(({ id }) => id);
        if (ids.length === 0) return;
        for (const check of CHECKS) {
          const rows = await database.query<{ difference: string }>(check, [ids]);
          yield* rows.map(({ difference }) => difference);
        }
        after = ids.at(-1) ?? after;
      }
    },
  };
}
