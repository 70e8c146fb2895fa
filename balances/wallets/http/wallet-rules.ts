import { z } from 'zod';
import { type FieldProblem, invalidField, invalidFields } from '../../../core/errors.js';
import {
  booleanField,
  choiceField,
  decimalField,
  positiveDecimalField,
  wholeNumberField,
} from '../../../platform/http/fields.js';
import { clearable, patched } from '../../../platform/http/record-fields.js';
import type { AlertSettings, AllowedPriceType, AutoTopUp, WalletType } from '../wallet.js';

const UNIT_SECONDS = { second: 1, minute: 60, hour: 3600, day: 86_400 } as const;
const UNIT_SPELLINGS = {
  seconds: 'second',
  minutes: 'minute',
  hours: 'hour',
  days: 'day',
} as const;
const LEVELS = ['info', 'warning', 'critical'] as const;

const cooldownSchema = z
  .object({
    value: wholeNumberField(0, 1_000_000),
    unit: choiceField(['second', 'minute', 'hour', 'day'], UNIT_SPELLINGS),
  })
  .transform(({ value, unit }) => value * UNIT_SECONDS[unit]);

export const autoTopUpSchema = z.object({
  enabled: booleanField.optional(),
  threshold: decimalField.optional().describe('Fires strictly below this many real-time credits'),
  amount: clearable(positiveDecimalField),
  target_balance: clearable(decimalField),
  monthly_cap: clearable(positiveDecimalField),
  invoicing: booleanField.optional(),
  cooldown: clearable(cooldownSchema),
});

/** The fields that are given replace those of the current rule. */
export function mergeAutoTopUp(
  current: AutoTopUp | undefined,
  given: z.output<typeof autoTopUpSchema> | undefined,
): AutoTopUp | undefined {
  if (given === undefined) return current;
  const enabled = given.enabled ?? current?.enabled ?? true;
  const threshold = given.threshold ?? current?.threshold;
  const amount = patched(current?.amount, given.amount);
  const targetBalance = patched(current?.targetBalance, given.target_balance);
  if (!enabled && !threshold && !amount && !targetBalance) return undefined;
  const problems: FieldProblem[] = [];
  const refuse = (field: string, message: string): number =>
    problems.push({ path: `auto_topup.${field}`, message });
  if (threshold === undefined) refuse('threshold', 'is required');
  if (!amount && !targetBalance) refuse('amount', 'is required, unless target_balance is given');
  if (threshold && targetBalance?.lte(threshold)) {
    refuse('target_balance', 'must be above the threshold');
  }
  if (threshold === undefined || problems.length > 0) throw invalidFields(problems);
  return {
    enabled,
    threshold,
    amount,
    targetBalance,
    monthlyCap: patched(current?.monthlyCap, given.monthly_cap),
    invoicing: given.invoicing ?? current?.invoicing ?? false,
    cooldownSeconds: patched(current?.cooldownSeconds, given.cooldown),
  };
}

const levelSchema = clearable(
  z.object({
    threshold: decimalField,
    condition: choiceField(['below', 'above']).default('below'),
  }),
);

export const alertSettingsSchema = z.object({
  alert_enabled: booleanField.optional(),
  critical: levelSchema,
  warning: levelSchema,
  info: levelSchema,
});

export function mergeAlertSettings(
  current: AlertSettings | undefined,
  given: z.output<typeof alertSettingsSchema> | undefined,
): AlertSettings | undefined {
  if (given === undefined) return current;
  const settings = {
    enabled: given.alert_enabled ?? current?.enabled ?? true,
    critical: patched(current?.critical, given.critical),
    warning: patched(current?.warning, given.warning),
    info: patched(current?.info, given.info),
  };
  const levels = LEVELS.flatMap((name) => (settings[name] ? { name, ...settings[name] } : []));
  for (const [index, { name, condition, threshold }] of levels.entries()) {
    const milder = levels[index - 1];
    if (milder === undefined) continue;
    if (condition !== milder.condition) {
      throw invalidField(`alert_settings.${name}.condition`, `must be that of ${milder.name}`);
    }
    if (condition === 'below' ? threshold.gte(milder.threshold) : threshold.lte(milder.threshold)) {
      const path = `alert_settings.${name}.threshold`;
      throw invalidField(path, `must be ${condition} that of ${milder.name}`);
    }
  }
  return settings;
}

export function checkPriceTypes(
  type: WalletType,
  given: readonly AllowedPriceType[] | undefined,
): readonly AllowedPriceType[] | undefined {
  if (given === undefined || given.length === 0) return undefined;
  if (type === 'PRE_PAID' && given.some((each) => each !== 'USAGE')) {
    const advice = 'must be USAGE on a prepaid wallet. A postpaid wallet can pay fixed charges';
    throw invalidField('config.allowed_price_types', advice);
  }
  return given;
}
