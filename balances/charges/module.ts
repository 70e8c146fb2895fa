import { ApiError } from '../../core/errors.js';
import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import type { Charges } from './charges.js';

export interface ChargesDependencies {
  readonly platform: Platform;
}

export type ChargesModule = Module & Charges;

export function createCharges(_dependencies: ChargesDependencies): ChargesModule {
  return { rate: () => Promise.reject(new ApiError('not_implemented', 'Usage is not rated')) };
}
