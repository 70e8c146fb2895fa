import { Decimal } from '../../../core/decimal.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import {
  DECIMAL,
  INTEGER,
  JSON_VALUE,
  type Storage,
  TEXT,
  TIME,
} from '../../../platform/records/record-table.js';
import type { Wallet } from '../wallet.js';
import type { Entry } from './entry.js';
import type { Movement } from './ledger.js';
import type { Lot } from './lot.js';

export type Row = Readonly<Record<string, unknown>>;

type Columns<Entity> = { readonly [Field in keyof Entity]-?: readonly [string, Storage] };

/** A table that is written many rows at a time, each time in one statement. */
export class BatchTable<Entity> {
  readonly #name: string;
  readonly #columns: readonly (readonly [keyof Entity, string, Storage])[];

  constructor(name: string, columns: Columns<Entity>) {
    this.#name = name;
    this.#columns = Object.entries<readonly [string, Storage]>(columns).map(
      ([field, [column, storage]]) => [field as keyof Entity, column, storage],
    );
  }

  fromRow(row: Row): Entity {
    const entity: Partial<Record<keyof Entity, unknown>> = {};
    for (const [field, column, storage] of this.#columns) {
      entity[field] = row[column] === null ? undefined : storage.read(row[column] as never);
    }
    return entity as Entity;
  }

  insert(transaction: Transaction, entities: readonly Entity[]): Promise<void> {
    return this.#write(transaction, entities, '');
  }

  insertMissing(transaction: Transaction, entities: readonly Entity[]): Promise<void> {
    return this.#write(transaction, entities, 'ON CONFLICT DO NOTHING');
  }

  /** Inserts, or overwrites the rows that have the same `key` columns. */
  put(transaction: Transaction, entities: readonly Entity[], key = 'id'): Promise<void> {
    const updates = this.#columns.map(([, column]) => `${column} = excluded.${column}`);
    return this.#write(transaction, entities, `ON CONFLICT (${key}) DO UPDATE SET ${updates}`);
  }

  async #write(transaction: Transaction, entities: readonly Entity[], tail: string): Promise<void> {
    if (entities.length === 0) return;
    const rows = entities.map((entity) =>
      Object.fromEntries(
        this.#columns.map(([field, column, storage]) => {
          const value = entity[field];
          return [
            column,
            storage === TIME && value !== undefined ? new Date(Number(value)) : value,
          ];
        }),
      ),
    );
    await transaction.query(
      `INSERT INTO ${this.#name}
       SELECT * FROM jsonb_populate_recordset(NULL::${this.#name}, $1) ${tail}`,
      [JSON.stringify(rows)],
    );
  }
}

const DECIMAL_KEYS = new Set([
  'threshold',
  'amount',
  'targetBalance',
  'monthlyCap',
  'monthCredits',
]);

function reviveDecimals(stored: object): object {
  const revive = ([key, value]: [string, unknown]): [string, unknown] => {
    if (DECIMAL_KEYS.has(key)) return [key, new Decimal(String(value))];
    return [key, typeof value === 'object' && value !== null ? reviveDecimals(value) : value];
  };
  return Object.fromEntries(Object.entries(stored).map(revive));
}

const SETTINGS: Storage = { write: JSON.stringify, read: reviveDecimals };

export const walletTable = new BatchTable<Wallet>('wallets', {
  id: ['id', TEXT],
  environmentId: ['environment_id', TEXT],
  customerId: ['customer_id', TEXT],
  name: ['name', TEXT],
  description: ['description', TEXT],
  currency: ['currency', TEXT],
  type: ['wallet_type', TEXT],
  status: ['wallet_status', TEXT],
  conversionRate: ['conversion_rate', DECIMAL],
  topUpConversionRate: ['topup_conversion_rate', DECIMAL],
  allowedPriceTypes: ['allowed_price_types', JSON_VALUE],
  alertSettings: ['alert_settings', SETTINGS],
  autoTopUp: ['auto_topup', SETTINGS],
  autoTopUpState: ['auto_topup_state', SETTINGS],
  ledgerCredits: ['ledger_credits', DECIMAL],
  overdraft: ['overdraft', DECIMAL],
  lastSequence: ['last_sequence', INTEGER],
  metadata: ['metadata', JSON_VALUE],
  createdAt: ['created_at', TIME],
  updatedAt: ['updated_at', TIME],
});

export const entryTable = new BatchTable<Entry>('wallet_transactions', {
  id: ['id', TEXT],
  environmentId: ['environment_id', TEXT],
  customerId: ['customer_id', TEXT],
  walletId: ['wallet_id', TEXT],
  currency: ['currency', TEXT],
  type: ['type', TEXT],
  status: ['transaction_status', TEXT],
  reason: ['transaction_reason', TEXT],
  credits: ['credit_amount', DECIMAL],
  amount: ['amount', DECIMAL],
  conversionRate: ['conversion_rate', DECIMAL],
  topUpConversionRate: ['topup_conversion_rate', DECIMAL],
  sequence: ['sequence', INTEGER],
  creditsBefore: ['credit_balance_before', DECIMAL],
  creditsAfter: ['credit_balance_after', DECIMAL],
  priority: ['priority', INTEGER],
  expiresAt: ['expiry_date', TIME],
  description: ['description', TEXT],
  referenceType: ['reference_type', TEXT],
  referenceId: ['reference_id', TEXT],
  parentId: ['parent_transaction_id', TEXT],
  idempotencyKey: ['idempotency_key', TEXT],
  purpose: ['claim', TEXT],
  metadata: ['metadata', JSON_VALUE],
  createdBy: ['created_by', TEXT],
  createdAt: ['created_at', TIME],
  updatedAt: ['updated_at', TIME],
});

export const lotTable = new BatchTable<Lot>('wallet_lots', {
  id: ['id', TEXT],
  walletId: ['wallet_id', TEXT],
  origin: ['origin', TEXT],
  credits: ['credits', DECIMAL],
  priority: ['priority', INTEGER],
  validFrom: ['valid_from', TIME],
  expiresAt: ['expires_at', TIME],
  remaining: ['remaining', DECIMAL],
  writtenOff: ['written_off', DECIMAL],
  remindAt: ['remind_at', TIME],
});

export const movementTable = new BatchTable<Movement>('wallet_movements', {
  entryId: ['transaction_id', TEXT],
  lotId: ['lot_id', TEXT],
  credits: ['credits', DECIMAL],
});
