import type { Instant } from '../core/clock.js';

export const DELIVERY_STATUSES = ['pending', 'delivered', 'failed'] as const;
export type DeliveryStatus = (typeof DELIVERY_STATUSES)[number];

export interface Attempt {
  readonly at: Instant;
  readonly durationMs: number;
  readonly statusCode?: number;
  readonly detail: string;
}
