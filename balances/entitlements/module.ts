import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';

export interface EntitlementsDependencies {
  readonly platform: Platform;
}

export type EntitlementsModule = Module;

export function createEntitlements(_dependencies: EntitlementsDependencies): EntitlementsModule {
  return {};
}
