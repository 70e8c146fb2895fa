import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';

export interface SubscriptionsDependencies {
  readonly platform: Platform;
}

export type SubscriptionsModule = Module;

export function createSubscriptions(_dependencies: SubscriptionsDependencies): SubscriptionsModule {
  return {};
}
