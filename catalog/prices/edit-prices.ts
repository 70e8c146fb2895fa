import { type Instant, MINUTE_MS } from '../../core/clock.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { patched } from '../../platform/http/record-fields.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { archived, newRecord, type Write } from '../../platform/records/record.js';
import type { LockMode } from '../../platform/records/record-table.js';
import { pricingToJson } from '../../rater/prices/pricing.js';
import type { CatalogContext } from '../context.js';
import { assertUnused, findUse } from '../in-use.js';
import { beginAddingTo, beginOwnedWrite, readOwner } from '../owner.js';
import { priceTable } from '../tables.js';
import { insertPrice } from './new-price.js';
import { type Price, priceValidity } from './price.js';
import { repriced } from './pricing-request.js';
import type { OwnerRequest, PriceRequest, PriceUpdate } from './schemas.js';

/** A client's "now" is a little old by the time it arrives. */
const CLOCK_TOLERANCE_MS = MINUTE_MS;
const MOST_PRICES = 5000;
const MOST_VERSIONS = 2000;

export async function createPrice(
  context: CatalogContext,
  write: Write,
  request: PriceRequest & OwnerRequest,
): Promise<Price> {
  const owner = readOwner(request);
  await beginAddingTo(context, write, owner);
  const now = context.platform.clock.now();
  if (owner !== undefined) {
    const current = where`entity_id = ${owner.entityId} AND (end_date <= ${new Date(now)}) IS NOT TRUE`;
    await priceTable.assertRoom(write, current, MOST_PRICES, `A ${owner.entityType.toLowerCase()}`);
  }
  return insertPrice(write, owner, request, now);
}

/** Labels change in place. New amounts end this version and start the one that is returned. */
export async function updatePrice(
  context: CatalogContext,
  write: Write,
  id: string,
  request: PriceUpdate,
): Promise<Price> {
  const { transaction } = write;
  const { price, versions } = await lockPrice(context, write, id);
  const now = context.platform.clock.now();
  const labelled: Price = {
    ...price,
    lookupKey: patched(price.lookupKey, request.lookup_key),
    displayName: patched(price.displayName, request.display_name),
    description: patched(price.description, request.description),
    metadata: patched(price.metadata, request.metadata) ?? {},
    updatedAt: now,
  };
  const amounts = repriced(price, request);
  if (
    JSON.stringify(pricingToJson(amounts.pricing)) === JSON.stringify(pricingToJson(price.pricing))
  ) {
    return priceTable.update(transaction, labelled);
  }
  if (versions.length >= MOST_VERSIONS) {
    const message = `A price has at most ${MOST_VERSIONS} versions: end it and add another`;
    throw new ApiError('invalid_operation', message);
  }
  const at = await chooseEnd(
    context,
    write,
    price,
    versions,
    request.effective_from,
    'effective_from',
  );
  const ended: Price = { ...price, endDate: at, lookupKey: undefined, updatedAt: now };
  await priceTable.update(transaction, ended);
  const successor = await priceTable.insert(transaction, {
    ...labelled,
    ...newRecord(newId('price'), price.environmentId, now),
    ...amounts,
    startDate: at,
    parentPriceId: price.seriesId,
  });
  await context.hooks.target.subscribers.followPriceEnd(transaction, ended, successor);
  return successor;
}

/** A price that no subscription ever had goes with all its versions. Any other price ends. */
export async function deletePrice(
  context: CatalogContext,
  write: Write,
  id: string,
  endDate: Instant | null | undefined,
): Promise<void> {
  const { transaction } = write;
  const { price, versions } = await lockPrice(context, write, id);
  const now = context.platform.clock.now();
  const isScheduled = (endDate ?? now) > now;
  if (!isScheduled && (await archiveIfUnused(context, transaction, versions))) return;
  const at = await chooseEnd(context, write, price, versions, endDate, 'end_date');
  const lookupKey = isScheduled ? price.lookupKey : undefined;
  const ended: Price = { ...price, endDate: at, lookupKey, updatedAt: now };
  await priceTable.update(transaction, ended);
  await context.hooks.target.subscribers.followPriceEnd(transaction, ended);
}

export async function archiveIfUnused(
  context: CatalogContext,
  transaction: Transaction,
  prices: readonly Price[],
): Promise<boolean> {
  if ((await findUse(context, transaction, 'price', prices)) !== undefined) return false;
  for (const price of prices) {
    await priceTable.update(transaction, archived(price, context.platform.clock.now()));
  }
  return true;
}

/** Every version of a price, the earliest first. The first version's row stands for them all. */
export async function versionsOf(
  { transaction, environmentId }: Write,
  { seriesId }: Price,
  mode: LockMode,
): Promise<Price[]> {
  await priceTable.require(transaction, environmentId, seriesId, mode);
  const versions = await priceTable.select(
    transaction,
    environmentId,
    where`series_id = ${seriesId}`,
  );
  return versions.sort((one, other) => priceValidity(one).start - priceValidity(other).start);
}

async function lockPrice(
  context: CatalogContext,
  write: Write,
  id: string,
): Promise<{ price: Price; versions: Price[] }> {
  const seen = await priceTable.require(write.transaction, write.environmentId, id);
  await beginOwnedWrite(context, write, seen);
  const versions = await versionsOf(write, seen, 'lock');
  return { price: versions.find((version) => version.id === id) ?? seen, versions };
}

/** When the price's last version is to end. */
async function chooseEnd(
  context: CatalogContext,
  { transaction }: Write,
  price: Price,
  versions: readonly Price[],
  given: Instant | null | undefined,
  path: string,
): Promise<Instant> {
  const last = versions.at(-1) ?? price;
  if (last.id !== price.id) {
    throw new ApiError('invalid_operation', `The price has a later version: change ${last.id}`);
  }
  const now = context.platform.clock.now();
  const { start, end } = priceValidity(price);
  const at = given ?? Math.max(now, start);
  if (at < start) {
    throw invalidField(path, `must not be before the price starts, ${formatTimestamp(start)}`);
  }
  if (at >= end)
    throw new ApiError('invalid_operation', `The price ends at ${formatTimestamp(end)}`);
  if (at < now - CLOCK_TOLERANCE_MS) {
    const refusal = `The ${path} cannot be in the past, since past charges must stay`;
    await assertUnused(context, transaction, 'price', [price], refusal);
  }
  return at;
}
