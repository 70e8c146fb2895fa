import { ApiError } from '../../core/errors.js';
import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import type { UsageHistory } from './usage-history.js';
import type { UsageReader } from './usage-reader.js';

export interface UsageDependencies {
  readonly platform: Platform;
}

export type UsageModule = Module & UsageReader & UsageHistory;

export function createUsage(_dependencies: UsageDependencies): UsageModule {
  const refuse = (): Promise<never> =>
    Promise.reject(new ApiError('not_implemented', 'Usage is not readable'));
  return { read: refuse, changesSince: refuse, countedEvents: refuse };
}
