import type { BaseRecord } from '../../platform/records/record.js';
import type { RatableEntitlement } from '../../rater/allowances/allowance.js';
import type { FeatureType } from '../features/feature.js';
import type { OwnerType } from '../prices/price.js';

/** Gives a feature to the subscribers of a plan, or to one subscription. */
export interface Entitlement extends BaseRecord, RatableEntitlement {
  readonly entityType: OwnerType;
  readonly entityId: string;
  readonly featureId: string;
  readonly featureType: FeatureType;
  readonly isSoftLimit: boolean;
  readonly staticValue?: string;
  readonly configValue?: Readonly<Record<string, unknown>>;
}
