import { ApiError } from '../core/errors.js';
import type { Transaction } from '../platform/postgres/database.js';
import type { CatalogContext } from './context.js';
import type { UseChecks } from './hooks.js';

type Records = readonly { readonly id: string; readonly environmentId: string }[];

/** Why any of the records is in use, if one is. */
export async function findUse(
  { hooks }: CatalogContext,
  transaction: Transaction,
  kind: keyof UseChecks,
  records: Records,
): Promise<string | undefined> {
  if (records[0] === undefined) return undefined;
  const ids = records.map(({ id }) => id);
  for (const checks of hooks.target.useChecks) {
    const reason = await checks[kind]?.(transaction, records[0].environmentId, ids);
    if (reason !== undefined) return reason;
  }
  return undefined;
}

/** `refusal` starts the message, as in "The plan cannot be deleted". */
export async function assertUnused(
  context: CatalogContext,
  transaction: Transaction,
  kind: keyof UseChecks,
  records: Records,
  refusal: string,
): Promise<void> {
  const reason = await findUse(context, transaction, kind, records);
  if (reason !== undefined) throw new ApiError('invalid_operation', `${refusal}: ${reason}`);
}
