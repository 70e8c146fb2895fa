import { ApiError, invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import type { MeterRule } from '../../core/meter-rule.js';
import { where } from '../../platform/postgres/conditions.js';
import { archived, newRecord, type Write } from '../../platform/records/record.js';
import type { CatalogContext } from '../context.js';
import type { Price } from '../prices/price.js';
import { beginCatalogWrite } from '../snapshot.js';
import { featureTable, meterTable, priceTable } from '../tables.js';
import type { Meter } from './meter.js';
import { mergeFilters, readDefinition, readMeasure } from './meter-definition.js';
import { assertRoomForRule } from './meter-limits.js';
import { addMeterRule, retireMeterRule } from './rule-set.js';
import type { MeterRequest, MeterUpdate } from './schemas.js';

export async function createMeter(
  { platform }: CatalogContext,
  write: Write,
  request: MeterRequest,
): Promise<Meter> {
  const { transaction, environmentId } = write;
  const definition = readDefinition(request);
  await beginCatalogWrite(platform, write);
  await assertRoomForRule(transaction, environmentId, definition);
  return meterTable.insert(transaction, {
    ...newRecord(request.id ?? newId('meter'), environmentId, platform.clock.now()),
    name: request.name,
    rule: await addMeterRule(transaction, platform.changes, environmentId, definition),
  });
}

/** New filters give the meter a new rule, which counts past events again. */
export async function updateMeter(
  { platform }: CatalogContext,
  write: Write,
  id: string,
  request: MeterUpdate,
): Promise<Meter> {
  const { transaction, environmentId } = write;
  await beginCatalogWrite(platform, write);
  const meter = await meterTable.require(transaction, environmentId, id, 'lock');
  assertSameMeasure(meter.rule, request);
  const filters = mergeFilters([...meter.rule.filters, ...(request.filters ?? [])]);
  let { rule } = meter;
  if (JSON.stringify(filters) !== JSON.stringify(mergeFilters(rule.filters))) {
    const [price] = await pricesOf(write, meter);
    if (price !== undefined) {
      const reason = `the price ${price.id} uses the meter, and its past charges must stay`;
      const message = `The filters cannot change: ${reason}. Create another meter and price`;
      throw new ApiError('invalid_operation', message);
    }
    const { number, environmentId: _, ...definition } = { ...rule, filters };
    await retireMeterRule(transaction, platform.changes, number);
    await assertRoomForRule(transaction, environmentId, definition);
    rule = await addMeterRule(transaction, platform.changes, environmentId, definition);
  }
  const name = request.name ?? meter.name;
  return meterTable.update(transaction, { ...meter, name, rule, updatedAt: platform.clock.now() });
}

export async function deleteMeter(
  { platform }: CatalogContext,
  write: Write,
  id: string,
): Promise<void> {
  const { transaction, environmentId } = write;
  await beginCatalogWrite(platform, write);
  const now = platform.clock.now();
  const meter = await meterTable.require(transaction, environmentId, id, 'lock');
  const prices = await pricesOf(write, meter);
  const features = await featureTable.selectPublished(
    transaction,
    environmentId,
    where`meter_id = ${id}`,
  );
  const user = features[0] ?? prices.find(({ endDate }) => endDate === undefined || endDate > now);
  if (user !== undefined) {
    const kind = features.length > 0 ? 'feature' : 'price';
    const message = `The meter cannot be deleted: the ${kind} ${user.id} uses it`;
    throw new ApiError('invalid_operation', message);
  }
  // A late event must still reach the periods that an ended price covers.
  if (prices.length === 0) await retireMeterRule(transaction, platform.changes, meter.rule.number);
  await meterTable.update(transaction, archived(meter, now));
}

function pricesOf({ transaction, environmentId }: Write, meter: Meter): Promise<Price[]> {
  return priceTable.selectPublished(transaction, environmentId, where`meter_id = ${meter.id}`);
}

/** A client may send back the whole meter, as long as it changes only the name and the filters. */
function assertSameMeasure(rule: MeterRule, request: MeterUpdate): void {
  const measure = Object.entries(request.aggregation ? readMeasure(request.aggregation) : {});
  const changes = {
    event_name: (request.event_name ?? rule.eventName) !== rule.eventName,
    reset_usage: (request.reset_usage ?? rule.resetUsage) !== rule.resetUsage,
    aggregation: measure.some(([name, value]) => rule[name as keyof MeterRule] !== value),
  };
  for (const [path, changed] of Object.entries(changes)) {
    if (changed) throw invalidField(path, 'cannot change: create another meter');
  }
}
