import type { Pipeline } from '../../aggregator/pipeline.js';
import { acceptLosses } from '../../aggregator/row-counts/accept-losses.js';
import { describeMissing } from '../../aggregator/row-counts/row-counts.js';
import { OperatorError } from '../../core/errors.js';
import type { OperatorTask, TaskReporter } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { type ConfirmLock, whileLocked } from '../../platform/postgres/long-lock.js';
import type { Backfills } from '../backfill/backfills.js';
import { endRebuild, Rebuild } from './rebuild-rollups.js';

const REPLAY_LOCK = "hashtext('meterline replay')";

export function replayTask(
  platform: Platform,
  pipeline: Pipeline,
  backfills: Backfills,
): OperatorTask {
  const { rowCounts } = pipeline;

  async function replay(
    fromLog: boolean,
    acceptsLoss: boolean,
    reporter: TaskReporter,
    confirmAlone: ConfirmLock,
  ): Promise<number> {
    rowCounts.recountNext();
    const before = await rowCounts.shortfall();
    if (before?.events.size && !fromLog) {
      // The rollups may be all that is left of those events.
      reporter.line(`${describeMissing(before)}. Run \`meterline replay --from-log\``);
      return 1;
    }
    if (before !== undefined)
      await platform.database.query('UPDATE holdings SET is_repairing = true');
    // Restored events pass through the view again, so the rollups are rebuilt after them.
    if (fromLog) await pipeline.replayLog(reporter);
    const left = await rowCounts.shortfall();
    if (acceptsLoss) {
      for (const loss of await acceptLosses(platform, left)) reporter.line(`Given up: ${loss}`);
    } else if (left?.events.size) {
      reporter.line(`${describeMissing(left)}. The log no longer has them`);
      reporter.line(
        'Restore a newer backup and run this again, or give them up with `--accept-loss`',
      );
      return 1;
    }
    await new Rebuild(platform, pipeline, backfills, reporter).run(confirmAlone);
    await endRebuild(platform);
    reporter.line('The rollups are rebuilt from the events');
    return 0;
  }

  return {
    name: 'replay',
    run: ({ fromLog, acceptLoss }, reporter) =>
      whileLocked(platform.database, lockReplay, (confirm) =>
        pipeline.whileStoring(() =>
          replay(fromLog === true || acceptLoss === true, acceptLoss === true, reporter, confirm),
        ),
      ),
  };
}

/** Two at once would fill the same twin tables. */
async function lockReplay(transaction: Transaction): Promise<void> {
  const [lock] = await transaction.query<{ taken: boolean }>(
    `SELECT pg_try_advisory_xact_lock(${REPLAY_LOCK}) AS taken`,
  );
  if (!lock?.taken) throw new OperatorError('Another replay is running');
}
