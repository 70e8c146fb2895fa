import { z } from 'zod';
import { Decimal } from '../../core/decimal.js';
import { type FieldProblem, invalidFields } from '../../core/errors.js';
import {
  booleanField,
  choiceField,
  decimalField,
  decimalText,
} from '../../platform/http/fields.js';
import { clearable } from '../../platform/http/record-fields.js';
import { ALERT_SEVERITIES, type FeatureAlertLevel, type FeatureAlerts } from './feature.js';

const CONDITIONS = ['above', 'below'] as const;

const levelSchema = z
  .object({
    threshold: decimalField,
    condition: clearable(choiceField(CONDITIONS)).describe(
      '`above`, the default: a percentage of the limit. `below`: credits in the wallet',
    ),
    enabled: booleanField.nullish(),
  })
  .nullish();

export const alertSettingsSchema = z.object({
  alert_enabled: booleanField.nullish(),
  info: levelSchema,
  warning: levelSchema,
  critical: levelSchema,
});

const levelResponse = z
  .object({
    threshold: z.number(),
    threshold_decimal: decimalText,
    condition: z.enum(CONDITIONS),
    enabled: z.boolean(),
  })
  .optional();

export const alertSettingsResponse = z.object({
  alert_enabled: z.boolean(),
  info: levelResponse,
  warning: levelResponse,
  critical: levelResponse,
});

/** Levels that the request leaves out are kept, and a null removes one. */
export function readAlertSettings(
  current: FeatureAlerts | undefined,
  request: z.output<typeof alertSettingsSchema> | null | undefined,
): FeatureAlerts | undefined {
  if (request === undefined) return current;
  if (request === null) return undefined;
  const levels = ALERT_SEVERITIES.flatMap((severity): FeatureAlertLevel | [] => {
    const kept = current?.levels.find((level) => level.severity === severity);
    const given = request[severity];
    if (given === undefined) return kept ?? [];
    if (given === null) return [];
    return {
      severity,
      condition: given.condition ?? kept?.condition ?? 'above',
      threshold: given.threshold.toString(),
      enabled: given.enabled ?? true,
    };
  });
  const problems = levels.flatMap((level, index) => findProblem(level, levels[index - 1]) ?? []);
  if (problems.length > 0) throw invalidFields(problems);
  return { enabled: request.alert_enabled ?? current?.enabled ?? true, levels };
}

export function presentAlertSettings(
  alerts: FeatureAlerts,
): z.output<typeof alertSettingsResponse> {
  const levels = alerts.levels.map(({ severity, threshold, condition, enabled }) => [
    severity,
    { threshold: Number(threshold), threshold_decimal: threshold, condition, enabled },
  ]);
  return { alert_enabled: alerts.enabled, ...Object.fromEntries(levels) };
}

function findProblem(
  { severity, condition, threshold }: FeatureAlertLevel,
  milder: FeatureAlertLevel | undefined,
): FieldProblem | undefined {
  const path = `alert_settings.${severity}`;
  const value = new Decimal(threshold);
  if (condition === 'above' && (value.lt(0) || value.gt(100))) {
    return { path: `${path}.threshold`, message: 'must be a percentage of the limit, 0 to 100' };
  }
  if (milder === undefined) return undefined;
  if (milder.condition !== condition) {
    return { path: `${path}.condition`, message: `must be that of the ${milder.severity} level` };
  }
  const isOrdered = condition === 'above' ? value.gt(milder.threshold) : value.lt(milder.threshold);
  const message = `must be ${condition} the threshold of the ${milder.severity} level`;
  return isOrdered ? undefined : { path: `${path}.threshold`, message };
}
