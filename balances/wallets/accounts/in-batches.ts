import type { Transaction } from '../../../platform/postgres/database.js';
import { transactionWithWaits } from '../../../platform/postgres/wait-outside.js';
import type { WalletsContext } from '../context.js';
import type { Owner } from './open-accounts.js';

export const CUSTOMERS_PER_BATCH = 200;

/**
 * Runs `work` on the customers that `find` names after a given id, a transaction for each batch.
 * A batch that fails does not keep the later ones from their turn.
 */
export async function inBatches<Context extends WalletsContext>(
  context: Context,
  signal: AbortSignal,
  find: (afterCustomerId: string) => Promise<Owner[]>,
  work: (context: Context, transaction: Transaction, owners: readonly Owner[]) => Promise<unknown>,
): Promise<void> {
  const failures: unknown[] = [];
  for (let after: string | undefined = ''; after !== undefined && !signal.aborted; ) {
    const owners = await find(after);
    if (owners.length === 0) break;
    await transactionWithWaits(context.platform.database, (transaction) =>
      work(context, transaction, owners),
    ).catch((error: unknown) => failures.push(error));
    after = owners.length < CUSTOMERS_PER_BATCH ? undefined : owners.at(-1)?.customerId;
  }
  if (failures.length > 0) throw failures[0];
}
