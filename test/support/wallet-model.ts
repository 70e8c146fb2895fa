export interface ModelLot {
  id: string;
  credits: number;
  /** What earlier invoices took. */
  used?: number;
  validFrom: number;
  expiresAt?: number;
  priority?: number;
}

const LAST = Number.MAX_SAFE_INTEGER;

/**
 * What each lot pays, worked out the slow way and in whole numbers: every instant in turn, with
 * what is owed spent on the lots that are valid then. It shares no code with the wallets.
 */
export function replayUsage(lots: ModelLot[], events: { at: number; cost: number }[]) {
  const ordered = lots.toSorted(
    (a, b) =>
      (a.priority ?? LAST) - (b.priority ?? LAST) ||
      (a.expiresAt ?? LAST) - (b.expiresAt ?? LAST) ||
      b.credits - a.credits ||
      a.validFrom - b.validFrom ||
      (a.id < b.id ? -1 : 1),
  );
  const instants = new Set([...lots.map((lot) => lot.validFrom), ...events.map(({ at }) => at)]);
  const paid = new Map(lots.map(({ id }) => [id, 0]));
  let owed = 0;
  for (const instant of [...instants].sort((a, b) => a - b)) {
    for (const { at, cost } of events) if (at === instant) owed += cost;
    for (const { id, credits, used = 0, validFrom, expiresAt = LAST } of ordered) {
      if (instant < validFrom || instant >= expiresAt) continue;
      const before = paid.get(id) ?? 0;
      const taken = Math.min(owed, credits - used - before);
      paid.set(id, before + taken);
      owed -= taken;
    }
  }
  return paid;
}
