import { ApiError, invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { patched } from '../../platform/http/record-fields.js';
import { atPath } from '../../platform/http/refusals.js';
import { where } from '../../platform/postgres/conditions.js';
import { archived, newRecord, type RecordNews, type Write } from '../../platform/records/record.js';
import type { CatalogContext } from '../context.js';
import { createMeter, updateMeter } from '../meters/edit-meters.js';
import { beginCatalogWrite } from '../snapshot.js';
import { entitlementTable, featureTable, meterTable } from '../tables.js';
import { readAlertSettings } from './alert-settings.js';
import type { Feature } from './feature.js';
import {
  type FeatureClone,
  type FeatureDetails,
  type FeatureRequest,
  type FeatureUpdate,
  presentFeature,
} from './schemas.js';

export async function createFeature(
  context: CatalogContext,
  write: Write,
  request: FeatureRequest,
): Promise<Feature> {
  await beginCatalogWrite(context.platform, write);
  const blank: Feature = {
    ...newRecord(request.id ?? newId('feat'), write.environmentId, context.platform.clock.now()),
    name: request.name,
    lookupKey: request.lookup_key ?? undefined,
    type: request.type,
    meterId: await chooseMeter(context, write, request),
    metadata: {},
  };
  return save(context, write, withDetails(blank, request), 'created');
}

/** The copy shares the original's meter. */
export async function cloneFeature(
  context: CatalogContext,
  write: Write,
  id: string,
  request: FeatureClone,
): Promise<Feature> {
  await beginCatalogWrite(context.platform, write);
  const copy: Feature = {
    ...(await featureTable.require(write.transaction, write.environmentId, id)),
    ...newRecord(newId('feat'), write.environmentId, context.platform.clock.now()),
    lookupKey: request.lookup_key ?? undefined,
  };
  return save(context, write, withDetails(copy, request), 'created');
}

export async function updateFeature(
  context: CatalogContext,
  write: Write,
  id: string,
  request: FeatureUpdate,
): Promise<Feature> {
  await beginCatalogWrite(context.platform, write);
  const feature = await featureTable.require(write.transaction, write.environmentId, id, 'lock');
  const lookupKey = feature.lookupKey ?? request.lookup_key;
  if (request.lookup_key !== undefined && request.lookup_key !== lookupKey) {
    throw invalidField('lookup_key', 'cannot change, since checks and flags are named by it');
  }
  if (request.filters?.length) {
    if (feature.meterId === undefined) throw invalidField('filters', 'need a metered feature');
    await updateMeter(context, write, feature.meterId, { filters: request.filters });
  }
  const updatedAt = context.platform.clock.now();
  return save(
    context,
    write,
    withDetails({ ...feature, lookupKey, updatedAt }, request),
    'updated',
  );
}

/** Its meter stays, since prices and other features may use it. */
export async function deleteFeature(
  context: CatalogContext,
  write: Write,
  id: string,
): Promise<void> {
  const { transaction, environmentId } = write;
  await beginCatalogWrite(context.platform, write);
  const now = context.platform.clock.now();
  const feature = await featureTable.require(transaction, environmentId, id, 'lock');
  const [entitlement] = await entitlementTable.selectPublished(
    transaction,
    environmentId,
    where`feature_id = ${id} AND (end_date > ${new Date(now)}) IS NOT FALSE`,
  );
  if (entitlement !== undefined) {
    const message = `The feature cannot be deleted: the entitlement ${entitlement.id} gives it`;
    throw new ApiError('invalid_operation', message);
  }
  await save(context, write, archived(feature, now), 'deleted');
}

async function chooseMeter(
  context: CatalogContext,
  write: Write,
  { type, meter, meter_id: meterId }: FeatureRequest,
): Promise<string | undefined> {
  if (type !== 'metered') {
    if (!meter && !meterId) return undefined;
    throw invalidField(meter ? 'meter' : 'meter_id', 'belongs only on a metered feature');
  }
  if (meter && meterId) throw invalidField('meter', 'takes the place of meter_id: send only one');
  if (meter) return (await atPath('meter', () => createMeter(context, write, meter))).id;
  if (!meterId) throw invalidField('meter_id', 'is required for a metered feature');
  return (await meterTable.shareLock(write.transaction, write.environmentId, meterId, 'meter_id'))
    .id;
}

function withDetails(feature: Feature, details: FeatureDetails): Feature {
  return {
    ...feature,
    name: details.name ?? feature.name,
    description: patched(feature.description, details.description),
    unitSingular: patched(feature.unitSingular, details.unit_singular),
    unitPlural: patched(feature.unitPlural, details.unit_plural),
    reportingUnit: patched(feature.reportingUnit, details.reporting_unit),
    alerts: readAlertSettings(feature.alerts, details.alert_settings),
    metadata: patched(feature.metadata, details.metadata) ?? {},
  };
}

async function save(
  { outbox }: CatalogContext,
  { transaction, environmentId }: Write,
  feature: Feature,
  news: RecordNews,
): Promise<Feature> {
  await featureTable[news === 'created' ? 'insert' : 'update'](transaction, feature);
  await outbox.enqueue(transaction, [
    { environmentId, eventType: `feature.${news}`, payload: { feature: presentFeature(feature) } },
  ]);
  return feature;
}
