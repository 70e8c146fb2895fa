import { type BillingDocument, spanOf, subscriptionIdsOf } from '../documents/document.js';
import type { DocumentLine } from '../documents/line.js';

/** The drafts of some subscriptions while a pass edits them. A consolidated one serves several. */
export class DraftSet {
  readonly #drafts = new Map<string, BillingDocument>();
  readonly #idsBySubscription = new Map<string, Set<string>>();
  readonly #changed = new Set<string>();

  constructor(stored: readonly BillingDocument[]) {
    for (const draft of stored) this.#put(draft);
  }

  /** Also those that have lost all their lines. */
  all(): BillingDocument[] {
    return [...this.#drafts.values()];
  }

  of(subscriptionId: string): BillingDocument[] {
    const ids = [...(this.#idsBySubscription.get(subscriptionId) ?? [])];
    return ids.flatMap((id) => this.#drafts.get(id) ?? []);
  }

  hasChanged({ id }: BillingDocument): boolean {
    return this.#changed.has(id);
  }

  setLines(draft: BillingDocument, lines: readonly DocumentLine[]): void {
    this.#put({ ...draft, lines, period: periodOf(lines) });
    this.#changed.add(draft.id);
  }

  #put(draft: BillingDocument): void {
    this.#drafts.set(draft.id, draft);
    for (const id of subscriptionIdsOf(draft)) {
      this.#idsBySubscription.set(id, (this.#idsBySubscription.get(id) ?? new Set()).add(draft.id));
    }
  }
}

/** An invoice is for the period whose usage it closes, though it may bill the next in advance. */
function periodOf(lines: readonly DocumentLine[]): BillingDocument['period'] {
  const charges = lines.filter(({ role }) => role === 'charge');
  const closed = charges.flatMap((line) => {
    const period = line.source?.usagePeriod;
    return period === undefined ? [] : [{ ...line, period }];
  });
  return spanOf(closed) ?? spanOf(charges) ?? spanOf(lines);
}
