import type { Instant } from '../../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { newId } from '../../../core/ids.js';
import { valueOfCredits, type Wallet } from '../wallet.js';
import {
  type Entry,
  type EntryDetails,
  EXPIRY_PURPOSE,
  isPurchase,
  type LotDetails,
} from './entry.js';
import {
  bySpendingOrder,
  firstReminderAt,
  isExpired,
  type Lot,
  type LotDebits,
  type LotOrigin,
} from './lot.js';

/** What an entry added to a lot. Without a lot, it is what the entry took off the overdraft. */
export interface Movement {
  readonly entryId: string;
  readonly lotId: string | undefined;
  readonly credits: Decimal;
}

/**
 * One wallet's ledger in memory, as of one instant. Only this class moves credits, and it keeps
 * `ledgerCredits` equal to what the lots hold less the overdraft. It remembers what it did, for a
 * writer to save and for a reader to drop.
 */
export class Ledger {
  readonly now: Instant;
  readonly newEntries: Entry[] = [];
  /** Entries that were stored as pending, and are now completed or failed. */
  readonly resolvedEntries: Entry[] = [];
  readonly movements: Movement[] = [];
  readonly changedLots = new Map<string, Lot>();
  readonly #loaded: Wallet | undefined;
  readonly #lots = new Map<string, Lot>();
  #wallet: Wallet;

  constructor(wallet: Wallet, now: Instant, { isNew = false } = {}) {
    this.#wallet = wallet;
    this.#loaded = isNew ? undefined : wallet;
    this.now = now;
  }

  get wallet(): Wallet {
    return this.#wallet;
  }

  get isNew(): boolean {
    return this.#loaded === undefined;
  }

  get hasChanged(): boolean {
    return this.#wallet !== this.#loaded;
  }

  /** Those that were loaded or added. Lots that are used up are loaded only when they matter. */
  get lots(): Lot[] {
    return [...this.#lots.values()];
  }

  /** In the order in which they are spent. */
  get liveLots(): Lot[] {
    return this.lots.filter((lot) => !isExpired(lot, this.now)).sort(bySpendingOrder);
  }

  lot(id: string): Lot {
    const lot = this.#lots.get(id);
    if (lot === undefined) throw new Error(`Lot ${id} of ${this.#wallet.id} is not loaded`);
    return lot;
  }

  /** Takes in a stored lot, unless a newer state of it is already here. */
  adopt(lot: Lot): void {
    if (!this.#lots.has(lot.id)) this.#lots.set(lot.id, lot);
  }

  update(changes: Partial<Wallet>): void {
    this.#wallet = { ...this.#wallet, ...changes, updatedAt: this.now };
  }

  setReminder(lot: Lot, remindAt: Instant | undefined): void {
    this.#putLot({ ...this.lot(lot.id), remindAt });
    this.update({});
  }

  /** Adds a lot. A grant gives the instant at which it fell due, however late it is applied. */
  credit(credits: Decimal, details: LotDetails, validFrom: Instant = this.now): Entry {
    const entry = this.#openLot(this.draft('credit', credits, details), validFrom);
    this.newEntries.push(entry);
    return entry;
  }

  /** A pending entry that is not yet in the ledger. */
  draft(type: Entry['type'], credits: Decimal, details: LotDetails): Entry {
    const { id, environmentId, customerId, currency, ledgerCredits } = this.#wallet;
    const { conversionRate, topUpConversionRate } = this.#wallet;
    const rate = isPurchase(details.reason) ? topUpConversionRate : conversionRate;
    return {
      ...details,
      metadata: details.metadata ?? {},
      id: newId('wtxn'),
      environmentId,
      customerId,
      walletId: id,
      currency,
      type,
      status: 'pending',
      credits,
      amount: details.amount ?? valueOfCredits(credits, rate),
      conversionRate,
      topUpConversionRate,
      creditsBefore: ledgerCredits,
      creditsAfter: ledgerCredits,
      createdAt: this.now,
      updatedAt: this.now,
    };
  }

  addPending(entry: Entry): void {
    this.newEntries.push(entry);
    this.update({});
  }

  completePending(entry: Entry): void {
    this.resolvedEntries.push(this.#openLot(entry, this.now));
  }

  failPending(entry: Entry): void {
    this.resolvedEntries.push({ ...entry, status: 'failed', updatedAt: this.now });
    this.update({});
  }

  /** One entry for all the lots. A negative debit gives credits back to its lot. */
  debit(debits: LotDebits, details: EntryDetails, overdrawn: Decimal = ZERO): Entry {
    for (const [lotId, credits] of debits) {
      const { remaining } = this.lot(lotId);
      if (credits.gt(remaining)) this.writeOff(lotId, remaining.minus(credits));
    }
    return this.#record(debits, details, overdrawn);
  }

  /** Writes off credits of an expired lot. A negative number takes back an earlier write-off. */
  writeOff(lotId: string, credits: Decimal): Entry {
    const lot = this.lot(lotId);
    const writtenOff = lot.writtenOff.plus(credits);
    if (writtenOff.lt(0)) throw new Error(`Lot ${lotId} would give more than it holds`);
    this.#putLot({ ...lot, writtenOff });
    const link = { parentId: lotId, referenceType: 'REQUEST', referenceId: lotId } as const;
    return this.#record(new Map([[lotId, credits]]), {
      ...link,
      purpose: EXPIRY_PURPOSE,
      ...(credits.gt(0)
        ? { reason: 'CREDIT_EXPIRED', description: 'Credits expired' }
        : { reason: 'CREDIT_ADJUSTMENT', description: 'Credits used before their expiry' }),
    });
  }

  #record(debits: LotDebits, details: EntryDetails, overdrawn: Decimal = ZERO): Entry {
    const taken = sumDecimals(debits.values()).plus(overdrawn);
    const draft = this.draft(taken.lt(0) ? 'credit' : 'debit', taken.abs(), details);
    for (const [lotId, credits] of debits) this.#move(draft.id, lotId, credits.negated());
    this.#move(draft.id, undefined, overdrawn.negated());
    const entry = this.#complete(draft);
    this.newEntries.push(entry);
    return entry;
  }

  #openLot(entry: Entry, validFrom: Instant): Entry {
    const { id, walletId, credits, priority, expiresAt } = entry;
    const terms = { priority, validFrom, expiresAt, remindAt: firstReminderAt(expiresAt) };
    const origin = originOf(entry);
    this.#putLot({ id, walletId, origin, credits, ...terms, remaining: ZERO, writtenOff: ZERO });
    const repaid = Decimal.min(credits, this.#wallet.overdraft);
    this.#move(id, id, credits.minus(repaid));
    this.#move(id, undefined, repaid);
    return this.#complete(entry);
  }

  #move(entryId: string, lotId: string | undefined, credits: Decimal): void {
    if (credits.isZero()) return;
    this.movements.push({ entryId, lotId, credits });
    if (lotId === undefined) {
      this.update({ overdraft: this.#wallet.overdraft.minus(credits) });
      return;
    }
    const lot = this.lot(lotId);
    this.#putLot({ ...lot, remaining: lot.remaining.plus(credits) });
  }

  #complete(entry: Entry): Entry {
    const creditsBefore = this.#wallet.ledgerCredits;
    const creditsAfter = creditsBefore.plus(entry.credits.times(entry.type === 'credit' ? 1 : -1));
    const sequence = this.#wallet.lastSequence + 1;
    this.update({ ledgerCredits: creditsAfter, lastSequence: sequence });
    const completion = { status: 'completed', sequence, updatedAt: this.now } as const;
    return { ...entry, ...completion, creditsBefore, creditsAfter };
  }

  #putLot(lot: Lot): void {
    this.#lots.set(lot.id, lot);
    this.changedLots.set(lot.id, lot);
  }
}

function originOf({ reason }: Entry): LotOrigin {
  if (isPurchase(reason)) return 'purchase';
  return reason === 'SUBSCRIPTION_CREDIT_GRANT' ? 'grant' : 'other';
}
