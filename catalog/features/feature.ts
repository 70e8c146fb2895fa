import type { BaseRecord, Metadata } from '../../platform/records/record.js';

export const FEATURE_TYPES = ['metered', 'boolean', 'static', 'config'] as const;
export type FeatureType = (typeof FEATURE_TYPES)[number];

export const ALERT_SEVERITIES = ['info', 'warning', 'critical'] as const;
export type AlertSeverity = (typeof ALERT_SEVERITIES)[number];

export interface FeatureAlertLevel {
  readonly severity: AlertSeverity;
  /** `above` compares usage as a percentage of the limit, and `below` the wallet's credits. */
  readonly condition: 'above' | 'below';
  /** A decimal. */
  readonly threshold: string;
  readonly enabled: boolean;
}

export interface FeatureAlerts {
  readonly enabled: boolean;
  /** The mildest first. */
  readonly levels: readonly FeatureAlertLevel[];
}

/** The unit in which people read a feature's usage. It changes no charge. */
export interface ReportingUnit {
  readonly unitSingular: string;
  readonly unitPlural: string;
  /** A decimal: reported units for each metered unit. */
  readonly conversionRate: string;
}

export interface Feature extends BaseRecord {
  readonly name: string;
  readonly lookupKey?: string;
  readonly type: FeatureType;
  /** Set on metered features, and only there. */
  readonly meterId?: string;
  readonly description?: string;
  readonly unitSingular?: string;
  readonly unitPlural?: string;
  readonly reportingUnit?: ReportingUnit;
  readonly alerts?: FeatureAlerts;
  readonly metadata: Metadata;
}

/** The levels that are switched on, the mildest first. */
export function activeAlertLevels(
  { alerts }: Feature,
  condition: FeatureAlertLevel['condition'],
): FeatureAlertLevel[] {
  if (!alerts?.enabled) return [];
  return alerts.levels.filter((level) => level.enabled && level.condition === condition);
}
