import { Decimal } from '../../core/decimal.js';
import { ApiError, notFound } from '../../core/errors.js';
import { mapInTurns } from '../../core/map-in-turns.js';
import { type Condition, joinConditions, where } from '../postgres/conditions.js';
import type { Sql, Transaction } from '../postgres/database.js';
import { type BaseRecord, isPublished } from './record.js';
import { type ColumnType, type SearchRequest, type SearchSource, search } from './search.js';

/** How a field is kept in its column. Absent fields are NULL, and reach neither function. */
export interface Storage {
  /** Absent: the column cannot be searched. */
  readonly type?: ColumnType;
  write(value: never): unknown;
  read(stored: never): unknown;
}

const same = (value: unknown): unknown => value;

export const TEXT: Storage = { type: 'text', write: same, read: same };
export const INTEGER: Storage = { type: 'number', write: same, read: same };
export const BOOLEAN: Storage = { type: 'boolean', write: same, read: same };
export const TIME: Storage = { type: 'time', write: (at: number) => new Date(at), read: same };
export const JSON_VALUE: Storage = { write: JSON.stringify, read: same };
export const DECIMAL: Storage = {
  type: 'number',
  write: String,
  read: (text: string) => new Decimal(text),
};

export interface TableDeclaration<Entity> {
  readonly name: string;
  /** What messages call one row. */
  readonly kind: string;
  /** Each field's column has the same name in snake case. */
  readonly fields: Readonly<Record<Exclude<keyof Entity, keyof BaseRecord>, Storage>>;
  /** Searchable columns that PostgreSQL derives. */
  readonly derived?: Readonly<Record<string, ColumnType>>;
  readonly shownWith?: SearchSource['shownWith'];
}

/** A share lock keeps a row from being edited or deleted until the commit. */
const LOCKS = { none: '', share: 'FOR KEY SHARE', lock: 'FOR UPDATE' } as const;
export type LockMode = keyof typeof LOCKS;

const UNIQUE_VIOLATION = '23505';
const RECORD_FIELDS: Readonly<Record<keyof BaseRecord, Storage>> = {
  id: TEXT,
  environmentId: TEXT,
  status: TEXT,
  createdAt: TIME,
  updatedAt: TIME,
};

type Row = Readonly<Record<string, unknown>>;

/** Reads and writes one kind of record, always within one environment. */
export class RecordTable<Entity extends BaseRecord> {
  readonly kind: string;
  readonly #name: string;
  readonly #fields: readonly { field: string; column: string; storage: Storage }[];
  readonly #source: SearchSource;

  constructor({ name, kind, fields, derived, shownWith }: TableDeclaration<Entity>) {
    this.kind = kind;
    this.#name = name;
    this.#fields = Object.entries<Storage>({ ...RECORD_FIELDS, ...fields }).map(
      ([field, storage]) => ({ field, column: toSnakeCase(field), storage }),
    );
    const searchable = this.#fields.flatMap(({ column, storage: { type } }) =>
      type === undefined ? [] : [[column, type] as const],
    );
    const columns = { ...Object.fromEntries(searchable), ...derived };
    this.#source = { from: name, columns, hasMetadata: 'metadata' in fields, shownWith };
  }

  /** Oldest first. A condition that `where` has dropped matches nothing here. */
  select(
    sql: Sql,
    environmentId: string,
    condition: Condition | undefined,
    mode?: LockMode,
  ): Promise<Entity[]> {
    return this.#select(sql, environmentId, [condition], mode);
  }

  selectPublished(
    sql: Sql,
    environmentId: string,
    condition: Condition | undefined,
    mode?: LockMode,
  ): Promise<Entity[]> {
    return this.#select(sql, environmentId, [where`status = 'published'`, condition], mode);
  }

  /** Archived records too. Unknown ids are left out. */
  async byId(
    sql: Sql,
    environmentId: string,
    ids: readonly (string | undefined)[],
    mode?: LockMode,
  ): Promise<Map<string, Entity>> {
    const wanted = [...new Set(ids)].filter((id) => id !== undefined);
    return indexById(await this.select(sql, environmentId, where`id = ANY(${wanted})`, mode));
  }

  /** The record, or 404 if it is unknown or deleted. */
  async require(sql: Sql, environmentId: string, id: string, mode?: LockMode): Promise<Entity> {
    const [entity] = await this.select(sql, environmentId, where`id = ${id}`, mode);
    if (entity === undefined || !isPublished(entity)) throw notFound(this.kind, id);
    return entity;
  }

  /** The published record that the field at `path` names, held until the commit. */
  async shareLock(
    transaction: Transaction,
    environmentId: string,
    id: string,
    path: string,
  ): Promise<Entity> {
    const [entity] = await this.select(transaction, environmentId, where`id = ${id}`, 'share');
    if (entity !== undefined && isPublished(entity)) return entity;
    const problems = [{ path, message: `names no ${this.kind}` }];
    throw new ApiError('not_found', notFound(this.kind, id).message, { problems });
  }

  /** Published records, unless the request asks by status. */
  async search(
    sql: Sql,
    environmentId: string,
    request: SearchRequest & { readonly status?: string },
    conditions: readonly (Condition | undefined)[],
  ): Promise<{ found: Entity[]; total: number }> {
    const filtersByStatus = request.filters?.some(({ field }) => field === 'status');
    const status = request.status ?? (filtersByStatus ? undefined : 'published');
    const { rows, total } = await search<Row>(sql, this.#source, environmentId, request, [
      where`status = ${status}`,
      ...conditions,
    ]);
    return { found: await mapInTurns(rows, (row) => this.fromRow(row)), total };
  }

  /** Refuses to add one more to `most` published records. `whose` is as in "A plan". */
  async assertRoom(
    { transaction, environmentId }: { transaction: Transaction; environmentId: string },
    condition: Condition | undefined,
    most: number,
    whose: string,
  ): Promise<void> {
    const { text, values } = joinConditions([
      where`environment_id = ${environmentId} AND status = 'published'`,
      condition,
    ]);
    const last = `SELECT FROM ${this.#name} WHERE ${text} OFFSET ${most - 1} LIMIT 1`;
    if ((await transaction.query(last, values)).length === 0) return;
    throw new ApiError('invalid_operation', `${whose} has at most ${most} ${this.kind}s`);
  }

  /** For a SELECT of many records that are not to be shown: their metadata comes empty. */
  get columnsWithoutMetadata(): string {
    return this.#fields
      .map(({ column }) => (column === 'metadata' ? `'{}'::jsonb AS metadata` : column))
      .join(', ');
  }

  insert(transaction: Transaction, entity: Entity): Promise<Entity> {
    const { columns, places } = this.#lists();
    const statement = `INSERT INTO ${this.#name} (${columns}) VALUES (${places})`;
    return this.#write(transaction, statement, entity);
  }

  /** Writes every field, so read the record under a lock first. */
  update(transaction: Transaction, entity: Entity): Promise<Entity> {
    const { columns, places } = this.#lists();
    const statement = `UPDATE ${this.#name} SET (${columns}) = (${places})
      WHERE id = $1 AND environment_id = $2`;
    return this.#write(transaction, statement, entity);
  }

  fromRow(row: Row): Entity {
    const entity: Record<string, unknown> = {};
    for (const { field, column, storage } of this.#fields) {
      const stored = row[column];
      entity[field] = stored === null ? undefined : storage.read(stored as never);
    }
    return entity as Entity;
  }

  async #select(
    sql: Sql,
    environmentId: string,
    conditions: readonly (Condition | undefined)[],
    mode: LockMode = 'none',
  ): Promise<Entity[]> {
    if (conditions.includes(undefined)) return [];
    const { text, values } = joinConditions([
      where`environment_id = ${environmentId}`,
      ...conditions,
    ]);
    const rows = await sql.query(
      `SELECT * FROM ${this.#name} WHERE ${text} ORDER BY created_at, id ${LOCKS[mode]}`,
      values,
    );
    return mapInTurns(rows, (row) => this.fromRow(row));
  }

  #lists(): { columns: string; places: string } {
    return {
      columns: this.#fields.map(({ column }) => column).join(', '),
      places: this.#fields.map((_, index) => `$${index + 1}`).join(', '),
    };
  }

  async #write(transaction: Transaction, statement: string, entity: Entity): Promise<Entity> {
    const values = this.#fields.map(({ field, storage }) => {
      const value = entity[field as keyof Entity];
      return value === undefined ? null : storage.write(value as never);
    });
    try {
      await transaction.query(statement, values);
      return entity;
    } catch (error) {
      throw this.#asConflict(error, values) ?? error;
    }
  }

  /** Each unique index is named after its table and the column that must differ. */
  #asConflict(error: unknown, values: readonly unknown[]): ApiError | undefined {
    const { code, constraint = '' } = error as { code?: string; constraint?: string };
    if (code !== UNIQUE_VIOLATION) return undefined;
    const path = constraint.slice(this.#name.length + 1);
    const value = values[this.#fields.findIndex(({ column }) => column === path)];
    const message = `The ${path} ${JSON.stringify(value)} belongs to another ${this.kind}`;
    return new ApiError('already_exists', message, { problems: [{ path, message: 'is taken' }] });
  }
}

export function indexById<Entity extends BaseRecord>(
  entities: readonly Entity[],
): Map<string, Entity> {
  return new Map(entities.map((entity) => [entity.id, entity]));
}

function toSnakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}
