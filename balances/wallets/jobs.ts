import { MINUTE_MS } from '../../core/clock.js';
import type { Job } from '../../platform/module.js';
import { inBatches } from './accounts/in-batches.js';
import type { WalletsContext } from './context.js';
import { findDueReminders, sendReminders } from './expiry/reminders.js';
import { applyGrants, findDueGrants } from './grants/schedule-grants.js';
import { deleteLapsedHolds } from './holds.js';

/** These only bring the records up to date. No balance waits for any of them. */
export function walletJobs(context: WalletsContext): Job[] {
  return [
    {
      name: 'apply-credit-grants',
      everyMs: MINUTE_MS,
      run: (signal) =>
        inBatches(context, signal, (after) => findDueGrants(context, after), applyGrants),
    },
    {
      name: 'remind-of-expiring-credits',
      everyMs: MINUTE_MS,
      run: (signal) =>
        inBatches(context, signal, (after) => findDueReminders(context, after), sendReminders),
    },
    { name: 'delete-lapsed-holds', everyMs: 15 * MINUTE_MS, run: () => deleteLapsedHolds(context) },
  ];
}
