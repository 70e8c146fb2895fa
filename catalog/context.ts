import type { Outbox } from '../platform/outbox.js';
import type { Platform } from '../platform/platform.js';
import type { Dependents } from './dependents.js';

export interface CatalogContext {
  readonly platform: Platform;
  readonly outbox: Outbox;
  readonly dependents: Dependents;
}
