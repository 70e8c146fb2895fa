import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';

export interface UsageDependencies {
  readonly platform: Platform;
}

export type UsageModule = Module;

export function createUsage(_dependencies: UsageDependencies): UsageModule {
  return {};
}
