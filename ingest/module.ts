import type { Module } from '../platform/module.js';
import type { Platform } from '../platform/platform.js';

export interface IngestDependencies {
  readonly platform: Platform;
}

export type IngestModule = Module;

export function createIngest(_dependencies: IngestDependencies): IngestModule {
  return {};
}
