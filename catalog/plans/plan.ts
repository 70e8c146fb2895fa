import type { Instant } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { type BaseRecord, isPublished, type Metadata } from '../../platform/records/record.js';

export const PLAN_STATUSES = ['draft', 'active', 'expired'] as const;
export type PlanStatus = (typeof PLAN_STATUSES)[number];

export interface Plan extends BaseRecord {
  readonly name: string;
  readonly lookupKey?: string;
  readonly description?: string;
  readonly displayOrder: number;
  readonly isDraft: boolean;
  /** Subscriptions may start from here, and until before `availableTo`. */
  readonly availableFrom?: Instant;
  readonly availableTo?: Instant;
  /** A soft date: how often a contract made from the plan is billed. */
  readonly billingTerm?: string;
  /** How long such a contract runs. Absent on a continuous plan. */
  readonly numberOfBillingTerms?: number;
  readonly metadata: Metadata;
}

export function planStatusAt(plan: Plan, instant: Instant): PlanStatus {
  if (plan.isDraft) return 'draft';
  return plan.availableTo !== undefined && plan.availableTo <= instant ? 'expired' : 'active';
}

/** Refuses, as a fault of the field at `path`, a plan that is not on offer at that start. */
export function assertPlanAvailable(plan: Plan, start: Instant, path = 'plan_id'): void {
  if (!isPublished(plan)) throw invalidField(path, 'names a plan that has been deleted');
  if (plan.isDraft) throw invalidField(path, 'names a draft plan: make it active first');
  if (plan.availableFrom !== undefined && start < plan.availableFrom) {
    throw invalidField(path, `is not available before ${formatTimestamp(plan.availableFrom)}`);
  }
  if (plan.availableTo !== undefined && start >= plan.availableTo) {
    throw invalidField(path, `is not available from ${formatTimestamp(plan.availableTo)} on`);
  }
}
