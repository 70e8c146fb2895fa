import { type ModelLot, replayUsage } from '../../support/wallet-model.js';

/** Each month, the first units cost 2 and the rest 1. */
export const DEAR_UNITS = 100;

const priceOf = (units: number) => units + Math.min(units, DEAR_UNITS);
const sum = (values: Iterable<number>) => [...values].reduce((total, value) => total + value, 0);

/** One customer's credits, from nothing but what was sent, and in whole numbers. */
export class AccountModel {
  readonly lots: (ModelLot & { isGrant?: boolean })[] = [];
  /** Of the period that is still to be invoiced. */
  events: { at: number; units: number }[] = [];
  spent = 0;

  add(lot: Omit<ModelLot, 'id'> & { isGrant?: boolean }) {
    this.lots.push({ ...lot, id: String(this.lots.length).padStart(4, '0') });
  }

  balance(now: number, periodEnd: number): number {
    const { paid, cost } = this.#replay(periodEnd);
    const live = this.lots.filter(({ expiresAt = now + 1 }) => expiresAt > now);
    const left = live.map(({ id, credits, used = 0 }) => credits - used - (paid.get(id) ?? 0));
    return sum(left) - (cost - sum(paid.values()));
  }

  invoice(periodEnd: number) {
    const { paid, cost } = this.#replay(periodEnd);
    for (const lot of this.lots) lot.used = (lot.used ?? 0) + (paid.get(lot.id) ?? 0);
    const covered = sum(paid.values());
    this.spent += covered;
    this.events = [];
    return { cost, covered };
  }

  /** Right after an invoice. */
  totals(now: number) {
    const left = (isExpired: boolean) =>
      sum(
        this.lots
          .filter(({ expiresAt = now + 1 }) => expiresAt <= now === isExpired)
          .map(({ credits, used = 0 }) => credits - used),
      );
    const creditsIn = sum(this.lots.map(({ credits }) => credits));
    return { creditsIn, spent: this.spent, expired: left(true), remaining: left(false) };
  }

  #replay(periodEnd: number) {
    let units = 0;
    const costs = this.events
      .toSorted((a, b) => a.at - b.at)
      .map((event) => {
        units += event.units;
        return { at: event.at, cost: priceOf(units) - priceOf(units - event.units) };
      });
    const eligible = this.lots.filter((lot) => !lot.isGrant || lot.validFrom < periodEnd);
    return { paid: replayUsage(eligible, costs), cost: priceOf(units) };
  }
}
