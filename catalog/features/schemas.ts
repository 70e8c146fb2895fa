import { z } from 'zod';
import {
  choiceField,
  decimalText,
  listField,
  metadataField,
  nameField,
  positiveDecimalField,
} from '../../platform/http/fields.js';
import {
  chosenIdField,
  descriptionField,
  optionalName,
} from '../../platform/http/record-fields.js';
import {
  metadataResponse,
  presentRecord,
  recordResponse,
  recordSearchSchema,
} from '../../platform/records/record.js';
import type { Meter } from '../meters/meter.js';
import {
  createMeterSchema,
  meterFiltersField,
  meterResponse,
  presentMeter,
} from '../meters/schemas.js';
import {
  alertSettingsResponse,
  alertSettingsSchema,
  presentAlertSettings,
} from './alert-settings.js';
import { FEATURE_TYPES, type Feature, type ReportingUnit } from './feature.js';

const reportingUnitField = z
  .object({
    unit_singular: nameField,
    unit_plural: nameField,
    conversion_rate: positiveDecimalField,
  })
  .transform(
    (unit): ReportingUnit => ({
      unitSingular: unit.unit_singular,
      unitPlural: unit.unit_plural,
      conversionRate: unit.conversion_rate.toString(),
    }),
  );

const detailsSchema = z.object({
  name: nameField.optional(),
  description: descriptionField,
  unit_singular: optionalName,
  unit_plural: optionalName,
  reporting_unit: reportingUnitField.nullish(),
  alert_settings: alertSettingsSchema.nullish(),
  metadata: metadataField.nullish(),
});
export type FeatureDetails = z.output<typeof detailsSchema>;

export const createFeatureSchema = detailsSchema.extend({
  id: chosenIdField,
  name: nameField,
  lookup_key: optionalName.describe('Names the feature in checks, reservations and flags'),
  type: choiceField(FEATURE_TYPES),
  meter_id: optionalName,
  meter: createMeterSchema.nullish().describe('A new meter, in place of `meter_id`'),
});
export type FeatureRequest = z.output<typeof createFeatureSchema>;

export const updateFeatureSchema = detailsSchema.extend({
  lookup_key: nameField.optional().describe('Can be given once, and never changed'),
  filters: meterFiltersField.nullish().describe("Added to the meter's filters"),
});
export type FeatureUpdate = z.output<typeof updateFeatureSchema>;

export const cloneFeatureSchema = detailsSchema.extend({ lookup_key: optionalName });
export type FeatureClone = z.output<typeof cloneFeatureSchema>;

export const featureSearchSchema = recordSearchSchema.extend({
  feature_ids: listField(nameField).optional(),
  meter_ids: listField(nameField).optional(),
  lookup_key: nameField.optional(),
  lookup_keys: listField(nameField).optional(),
  name_contains: nameField.optional(),
});

export const featureResponse = recordResponse
  .extend({
    name: z.string(),
    lookup_key: z.string().optional(),
    type: z.enum(FEATURE_TYPES),
    description: z.string().optional(),
    meter_id: z.string().optional(),
    meter: meterResponse.optional(),
    unit_singular: z.string().optional(),
    unit_plural: z.string().optional(),
    reporting_unit: z
      .object({
        unit_singular: z.string(),
        unit_plural: z.string(),
        conversion_rate: z.number(),
        conversion_rate_decimal: decimalText,
      })
      .optional(),
    alert_settings: alertSettingsResponse.optional(),
    metadata: metadataResponse,
  })
  .meta({ id: 'Feature' });
export type FeatureResponse = z.output<typeof featureResponse>;

/** Includes the feature's meter if it is among `meters`. */
export function presentFeature(
  feature: Feature,
  meters?: ReadonlyMap<string, Meter>,
): FeatureResponse {
  const { reportingUnit, alerts, meterId } = feature;
  const meter = meterId === undefined ? undefined : meters?.get(meterId);
  return {
    ...presentRecord(feature),
    name: feature.name,
    lookup_key: feature.lookupKey,
    type: feature.type,
    description: feature.description,
    meter_id: meterId,
    meter: meter && presentMeter(meter),
    unit_singular: feature.unitSingular,
    unit_plural: feature.unitPlural,
    reporting_unit: reportingUnit && {
      unit_singular: reportingUnit.unitSingular,
      unit_plural: reportingUnit.unitPlural,
      conversion_rate: Number(reportingUnit.conversionRate),
      conversion_rate_decimal: reportingUnit.conversionRate,
    },
    alert_settings: alerts && presentAlertSettings(alerts),
    metadata: feature.metadata,
  };
}
