import type { Module } from '../platform/module.js';
import type { Platform } from '../platform/platform.js';

export interface CatalogDependencies {
  readonly platform: Platform;
}

export type CatalogModule = Module;

export function createCatalog(_dependencies: CatalogDependencies): CatalogModule {
  return {};
}
