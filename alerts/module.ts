import type { Module } from '../platform/module.js';
import type { Platform } from '../platform/platform.js';

export interface AlertsDependencies {
  readonly platform: Platform;
}

export type AlertsModule = Module;

export function createAlerts(_dependencies: AlertsDependencies): AlertsModule {
  return {};
}
