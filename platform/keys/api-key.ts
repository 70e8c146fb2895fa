import { createHash, randomBytes } from 'node:crypto';
import type { Scope } from '../http/route.js';
import { INTEGER, nullable, TEXT } from '../postgres/columns.js';
import type { Columns } from '../postgres/row-mapping.js';

export const DEFAULT_ENVIRONMENT_ID = 'env_default';
export const SCOPES = ['ingest', 'read', 'admin'] as const;

/** What a request needs to know of its key. */
export interface ApiKey {
  readonly id: string;
  readonly environmentId: string;
  readonly scope: Scope;
  /** Null: the limit of the settings applies. 0: no limit. */
  readonly requestsPerSecond: number | null;
}

export const API_KEY_COLUMNS: Columns<ApiKey> = {
  id: TEXT,
  environmentId: TEXT,
  scope: TEXT,
  requestsPerSecond: nullable(INTEGER),
};

export function newSecret(): string {
  return `mk_${randomBytes(24).toString('hex')}`;
}

export function hashSecret(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}
