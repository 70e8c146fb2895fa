import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';

export interface ContractsDependencies {
  readonly platform: Platform;
}

export type ContractsModule = Module;

export function createContracts(_dependencies: ContractsDependencies): ContractsModule {
  return {};
}
