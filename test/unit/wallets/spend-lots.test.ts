import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import type { Lot } from '../../../balances/wallets/ledger/lot.js';
import {
  checkpointsForBalance,
  checkpointsForLots,
  spendLots,
} from '../../../balances/wallets/spending/spend-lots.js';
import { Decimal, ZERO } from '../../../core/decimal.js';
import { replayUsage } from '../../support/wallet-model.js';

const PERIOD = { start: 0, end: 100 };

function lot(id: string, credits: number, terms: Partial<Lot> = {}): Lot {
  const amount = new Decimal(credits);
  const state = { credits: amount, remaining: amount, writtenOff: ZERO };
  return { id, walletId: 'w', origin: 'other', validFrom: 0, ...state, ...terms };
}

function demand(costAt: (checkpoint: number) => number, checkpoints: number[], period = PERIOD) {
  const inside = checkpoints.filter(
    (checkpoint) => period.start < checkpoint && checkpoint < period.end,
  );
  const upTo = new Map(inside.map((checkpoint) => [checkpoint, new Decimal(costAt(checkpoint))]));
  return { period, credits: new Decimal(costAt(period.end)), upTo };
}

function spend(
  lots: Lot[],
  costAt: (checkpoint: number) => number,
  checkpoints = checkpointsForLots(lots, 100),
) {
  const [debits] = spendLots(lots, [demand(costAt, checkpoints)], checkpoints);
  return Object.fromEntries(lots.map(({ id }) => [id, debits?.get(id)?.toNumber() ?? 0]));
}

const costOf = (events: { at: number; cost: number }[]) => (checkpoint: number) =>
  events.filter(({ at }) => at < checkpoint).reduce((sum, { cost }) => sum + cost, 0);

describe('spending lots', () => {
  it('breaks ties by size, and then by age', () => {
    const lots = [lot('small', 10), lot('new', 20, { validFrom: 2 }), lot('old', 20)];
    expect(spend(lots, costOf([{ at: 50, cost: 25 }]))).toEqual({ small: 0, new: 5, old: 20 });
  });

  it('counts the instant of an expiry as after it, and that of a start as within', () => {
    const lots = [lot('ends', 10, { expiresAt: 50 }), lot('plain', 10)];
    lots.push(lot('starts', 10, { validFrom: 50, priority: 1 }));
    const events = [
      { at: 49, cost: 1 },
      { at: 50, cost: 2 },
    ];
    expect(spend(lots, costOf(events))).toEqual({ ends: 1, plain: 0, starts: 2 });
  });

  it('takes no more from an expired lot than a volume tier leaves of the bill', () => {
    // 10 units at 50 before the expiry. The eleventh reprices all at 40.
    const lots = [lot('promo', 1000, { expiresAt: 50 }), lot('paid', 1000)];
    expect(spend(lots, (checkpoint) => (checkpoint <= 50 ? 500 : 440))).toEqual({
      promo: 440,
      paid: 0,
    });
  });

  it("lets a later purchase pay what is owed, but not the next period's grant", () => {
    const lots = [
      lot('grant', 50, { validFrom: 100, origin: 'grant', priority: 1 }),
      lot('bought', 20, { validFrom: 110, origin: 'purchase' }),
    ];
    expect(spend(lots, costOf([{ at: 10, cost: 30 }]))).toEqual({ grant: 0, bought: 20 });
  });

  it('needs no look inside the period for a run of equal top-ups', () => {
    const lots = Array.from({ length: 500 }, (_, at) => lot(`l${at}`, 200, { validFrom: at + 1 }));
    expect(checkpointsForLots([lot('first', 100), ...lots], 1000)).toEqual([]);
  });

  const time = fc.integer({ min: 0, max: 19 }).map((step) => step * 5);
  const lotsArbitrary = fc
    .array(
      fc.record({
        credits: fc.integer({ min: 1, max: 6 }).map((tens) => tens * 10),
        validFrom: time,
        life: fc.option(fc.integer({ min: 1, max: 24 }), { nil: undefined, freq: 3 }),
        priority: fc.option(fc.integer({ min: 0, max: 2 }), { nil: undefined, freq: 2 }),
      }),
      { maxLength: 8 },
    )
    .map((all) =>
      all.map(({ life, ...terms }, index) => ({
        ...terms,
        id: `l${index}`,
        expiresAt: life === undefined ? undefined : terms.validFrom + life * 5,
      })),
    );
  const eventsArbitrary = fc.array(fc.record({ at: time, cost: fc.integer({ min: 0, max: 30 }) }), {
    maxLength: 15,
  });

  // Checkpoints decide how two subscriptions divide a lot, and PostgreSQL gives lots in any order.
  it('looks at the same instants in whatever order the lots come', () => {
    fc.assert(
      fc.property(lotsArbitrary, (plain) => {
        const lots = plain.map(({ id, credits, ...terms }) => lot(id, credits, terms));
        for (const choose of [checkpointsForLots, checkpointsForBalance]) {
          expect(choose(lots.toReversed(), 100)).toEqual(choose(lots, 100));
        }
      }),
      { seed: 20250131, numRuns: 1000 },
    );
  });

  it('agrees with a replay of every event, though it looks at few instants', () => {
    fc.assert(
      fc.property(lotsArbitrary, eventsArbitrary, (plain, events) => {
        const lots = plain.map(({ id, credits, ...terms }) => lot(id, credits, terms));
        const expected = replayUsage(plain, events);
        expect(spend(lots, costOf(events))).toEqual(Object.fromEntries(expected));

        const roughly = spend(lots, costOf(events), checkpointsForBalance(lots, 100));
        const expired = plain.filter(({ expiresAt = 101 }) => expiresAt <= 100);
        const paidByExpired = (paid: (id: string) => number | undefined) =>
          expired.reduce((sum, { id }) => sum + (paid(id) ?? 0), 0);
        expect(paidByExpired((id) => roughly[id])).toBe(paidByExpired((id) => expected.get(id)));
      }),
      { seed: 20250131, numRuns: 3000 },
    );
  });
});
