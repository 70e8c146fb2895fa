import { join } from 'node:path';
import type { Logger } from 'pino';
import { type Clock, HOUR_MS } from '../../core/clock.js';
import type { Database } from '../postgres/database.js';
import { readSettings, type Variables } from '../read-settings.js';
import type { OpenEventLog } from './event-log.js';
import { LocalEventLog } from './local/local-event-log.js';
import { SegmentLog } from './local/segment-log.js';
import { logSettings } from './settings.js';

const MIB = 1024 * 1024;

export interface EventLogDependencies {
  readonly variables: Variables;
  /** The caller holds this folder's lock. */
  readonly dataDirectory: string;
  /** Already migrated. */
  readonly database: Database;
  readonly logger: Logger;
  readonly clock: Clock;
}

export async function openEventLog(dependencies: EventLogDependencies): Promise<OpenEventLog> {
  const { variables, dataDirectory, logger, clock } = dependencies;
  const settings = readSettings(logSettings, variables);
  const log = await SegmentLog.open({
    directory: join(dataDirectory, 'log'),
    segmentBytes: settings.METERLINE_LOG_SEGMENT_MB * MIB,
    retentionMs: settings.METERLINE_LOG_RETENTION_HOURS * HOUR_MS,
    retentionBytes: settings.METERLINE_LOG_RETENTION_MB * MIB,
    skipDamaged: settings.METERLINE_LOG_SKIP_DAMAGED,
    clock,
    logger,
  });
  return new LocalEventLog(log, logger);
}
