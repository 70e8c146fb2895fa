import type { DocumentContext } from '../documents/context.js';
import { saveHeaders, selectDocuments } from '../documents/document-store.js';
import { messageAbout } from '../documents/messages.js';

const BATCH_SIZE = 250;

/** Announces once each invoice whose due day has ended. */
export async function announceOverdue(
  { platform, outbox }: DocumentContext,
  signal: AbortSignal,
): Promise<void> {
  for (let count = BATCH_SIZE; count === BATCH_SIZE && !signal.aborted; ) {
    count = await platform.database.transaction(async (transaction) => {
      const now = platform.clock.now();
      const overdue = await selectDocuments(
        transaction,
        `status = 'FINALIZED' AND amount_remaining > 0 AND NOT overdue_announced AND overdue_at <= $1
         ORDER BY overdue_at LIMIT ${BATCH_SIZE} FOR UPDATE SKIP LOCKED`,
        [new Date(now)],
      );
      const announced = overdue.map((invoice) => ({ ...invoice, overdueAnnounced: true }));
      const saved = await saveHeaders(transaction, announced, now);
      await outbox.enqueue(
        transaction,
        saved.map((invoice) => messageAbout(invoice, 'overdue')),
      );
      return saved.length;
    });
  }
}
