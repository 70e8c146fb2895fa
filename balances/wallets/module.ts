import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';

export interface WalletsDependencies {
  readonly platform: Platform;
}

export type WalletsModule = Module;

export function createWallets(_dependencies: WalletsDependencies): WalletsModule {
  return {};
}
