import type { Hook } from '../platform/hook.js';
import type { Outbox } from '../platform/outbox.js';
import type { Platform } from '../platform/platform.js';
import type { CatalogHooks } from './hooks.js';

export interface CatalogContext {
  readonly platform: Platform;
  readonly outbox: Outbox;
  readonly hooks: Hook<CatalogHooks>;
}
