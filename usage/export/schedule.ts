import { floorTo } from '../../core/calendar/dates.js';
import { HOUR_MS, MINUTE_MS } from '../../core/clock.js';
import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { readSettings } from '../../platform/read-settings.js';
import type { UsageHistory } from '../usage-history.js';
import { type ExportDestination, nextFile } from './export-file.js';
import { LAYOUTS } from './formats.js';
import { exportSettings } from './settings.js';

interface Progress {
  readonly environment_id: string;
  readonly arrivals_cursor: string | null;
  readonly files: number;
}

export interface ExportsDependencies {
  readonly platform: Platform;
  readonly usage: UsageHistory;
  /** Takes a folder, or `s3://bucket/prefix`. */
  openDestination(target: string): ExportDestination;
}

/** Each hour, every environment's events that have arrived since the last export, late ones too. */
export function createExports({ platform, usage, openDestination }: ExportsDependencies): Module {
  const { database, clock, variables } = platform;
  const settings = readSettings(exportSettings, variables);
  const { METERLINE_EXPORT_TO: target, METERLINE_EXPORT_FORMAT: format } = settings;
  if (target === undefined) return {};
  const save = openDestination(target);

  // A file is named by its number, so one written just before a crash is replaced and not repeated.
  const exportOneFile = (): Promise<boolean> =>
    database.transaction(async (transaction) => {
      const now = clock.now();
      const [due] = await transaction.query<Progress>(
        'SELECT * FROM export_progress WHERE due_at <= $1 ORDER BY due_at LIMIT 1 FOR UPDATE SKIP LOCKED',
        [new Date(now)],
      );
      if (due === undefined) return false;
      const { environment_id: environmentId } = due;
      const read = (cursor?: string): Promise<string> => usage.arrivals(environmentId, { cursor });
      const file = await nextFile(read, format, due.arrivals_cursor ?? undefined);
      const files = due.files + Math.sign(file.events);
      const name = `usage-${environmentId}-${String(files).padStart(8, '0')}.${format}`;
      if (file.events > 0) await save(name, LAYOUTS[format].header + file.text);
      const dueAt = file.hasMore ? now : floorTo(now, HOUR_MS) + HOUR_MS;
      await transaction.query(
        'UPDATE export_progress SET arrivals_cursor = $2, files = $3, due_at = $4 WHERE environment_id = $1',
        [environmentId, file.cursor, files, new Date(dueAt)],
      );
      return true;
    });

  async function run(signal: AbortSignal): Promise<void> {
    await database.query(
      `INSERT INTO export_progress (environment_id, due_at) SELECT id, $1 FROM environments
       WHERE id NOT IN (SELECT environment_id FROM export_progress) ON CONFLICT DO NOTHING`,
      [new Date(clock.now())],
    );
    while (!signal.aborted && (await exportOneFile()));
  }
  return { jobs: [{ name: 'export', everyMs: MINUTE_MS, run }] };
}
