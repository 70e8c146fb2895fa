import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';

export interface ChargesDependencies {
  readonly platform: Platform;
}

export type ChargesModule = Module;

export function createCharges(_dependencies: ChargesDependencies): ChargesModule {
  return {};
}
