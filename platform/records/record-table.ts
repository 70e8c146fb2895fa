import { ApiError, notFound } from '../../core/errors.js';
import { mapYielding } from '../../core/map-yielding.js';
import { type ColumnType, TEXT, TIME } from '../postgres/columns.js';
import { type Condition, joinConditions, where } from '../postgres/conditions.js';
import type { Sql, Transaction } from '../postgres/database.js';
import type { Columns } from '../postgres/row-mapping.js';
import { Table } from '../postgres/table.js';
import { type BaseRecord, isPublished } from './record.js';
import { type SearchRequest, type SearchSource, search } from './search.js';

export interface TableDeclaration<Entity> {
  readonly name: string;
  /** What messages call one row. */
  readonly kind: string;
  readonly fields: Columns<Omit<Entity, keyof BaseRecord>>;
  /** Searchable columns that PostgreSQL derives. */
  readonly derived?: Readonly<Record<string, ColumnType>>;
  readonly shownWith?: SearchSource['shownWith'];
}

/** A share lock keeps a row from being edited or deleted until the commit. */
const LOCKS = { none: '', share: 'FOR KEY SHARE', lock: 'FOR UPDATE' } as const;
export type LockMode = keyof typeof LOCKS;

const UNIQUE_VIOLATION = '23505';
const RECORD_FIELDS: Columns<BaseRecord> = {
  id: TEXT,
  environmentId: TEXT,
  status: TEXT,
  createdAt: TIME,
  updatedAt: TIME,
};

/** Reads and writes one kind of record, always within one environment. */
export class RecordTable<Entity extends BaseRecord> {
  readonly rows: Table<Entity>;
  readonly kind: string;
  readonly #source: SearchSource;

  constructor({ name, kind, fields, derived, shownWith }: TableDeclaration<Entity>) {
    this.kind = kind;
    this.rows = new Table<Entity>(name, { ...RECORD_FIELDS, ...fields } as Columns<Entity>);
    const searchable = this.rows.fields.flatMap(({ name: column, type }) =>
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

  /** The published record that the field at `path` names, under a share lock. */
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
    const { rows, total } = await search(sql, this.#source, environmentId, request, [
      where`status = ${status}`,
      ...conditions,
    ]);
    return { found: await mapYielding(rows, (row) => this.rows.fromRow(row)), total };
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
    const last = `SELECT FROM ${this.rows.name} WHERE ${text} OFFSET ${most - 1} LIMIT 1`;
    if ((await transaction.query(last, values)).length === 0) return;
    throw new ApiError('invalid_operation', `${whose} has at most ${most} ${this.kind}s`);
  }

  /** For a SELECT of many records that are not to be shown: their metadata comes empty. */
  get columnsWithoutMetadata(): string {
    return this.rows.fields
      .map(({ name }) => (name === 'metadata' ? `'{}'::jsonb AS metadata` : name))
      .join(', ');
  }

  insert(transaction: Transaction, entity: Entity): Promise<Entity> {
    return this.#written(entity, this.rows.insertOne(transaction, entity));
  }

  /** Writes every field, so read the record under a lock first. */
  update(transaction: Transaction, entity: Entity): Promise<Entity> {
    const values = this.rows.toValues(entity);
    const places = values.map((_, index) => `$${index + 1}`);
    const statement = `UPDATE ${this.rows.name} SET (${this.rows.columns}) = (${places})
      WHERE id = $1 AND environment_id = $2`;
    return this.#written(entity, transaction.query(statement, values));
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
    return this.rows.query(
      sql,
      `SELECT * FROM ${this.rows.name} WHERE ${text} ORDER BY created_at, id ${LOCKS[mode]}`,
      values,
    );
  }

  async #written(entity: Entity, write: Promise<unknown>): Promise<Entity> {
    try {
      await write;
      return entity;
    } catch (error) {
      throw this.#asConflict(error, entity) ?? error;
    }
  }

  /** Each unique index is named after its table and the column that must differ. */
  #asConflict(error: unknown, entity: Entity): ApiError | undefined {
    const { code, constraint = '' } = error as { code?: string; constraint?: string };
    if (code !== UNIQUE_VIOLATION) return undefined;
    const path = constraint.slice(this.rows.name.length + 1);
    const value = this.rows.toRow(entity)[path];
    const message = `The ${path} ${JSON.stringify(value)} belongs to another ${this.kind}`;
    return new ApiError('already_exists', message, { problems: [{ path, message: 'is taken' }] });
  }
}

export function indexById<Entity extends BaseRecord>(
  entities: readonly Entity[],
): Map<string, Entity> {
  return new Map(entities.map((entity) => [entity.id, entity]));
}
