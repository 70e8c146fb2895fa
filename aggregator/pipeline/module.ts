import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';

export interface PipelineDependencies {
  readonly platform: Platform;
}

export type PipelineModule = Module;

export function createPipeline(_dependencies: PipelineDependencies): PipelineModule {
  return {};
}
