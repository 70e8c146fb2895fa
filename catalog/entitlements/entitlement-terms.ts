import { patched } from '../../platform/http/record-fields.js';
import { refuseFaults } from '../../platform/http/refusals.js';
import type { Entitlement } from './entitlement.js';
import type { EntitlementTerms } from './schemas.js';

/** The entitlement with the terms that the request changes, which must suit its feature's type. */
export function withTerms(entitlement: Entitlement, terms: EntitlementTerms): Entitlement {
  const { featureType: type } = entitlement;
  const isMetered = type === 'metered';
  const changed: Entitlement = {
    ...entitlement,
    isEnabled: terms.is_enabled ?? entitlement.isEnabled,
    ...(isMetered && {
      usageLimit: patched(entitlement.usageLimit, terms.usage_limit),
      usageResetPeriod: patched(entitlement.usageResetPeriod, terms.usage_reset_period),
      isSoftLimit: terms.is_soft_limit ?? entitlement.isSoftLimit,
    }),
    staticValue: patched(entitlement.staticValue, terms.static_value),
    configValue: patched(entitlement.configValue, terms.config_value),
  };
  const needsValue = changed.isEnabled && type === 'static' && changed.staticValue === undefined;
  refuseFaults([
    [!isMetered && terms.usage_limit?.gt(0), 'usage_limit', 'needs a metered feature'],
    [type !== 'static' && terms.static_value, 'static_value', 'needs a static feature'],
    [type !== 'config' && terms.config_value, 'config_value', 'needs a config feature'],
    [needsValue, 'static_value', 'is required for a static feature'],
  ]);
  return changed;
}
