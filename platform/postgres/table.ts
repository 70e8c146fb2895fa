import { batchesOf } from '../../core/batches.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { Sql } from './database.js';
import { type Columns, type Row, RowMapping } from './row-mapping.js';

interface TableOptions<Written> {
  /** By name, columns that are written for queries to filter by, and are no field of the entity. */
  readonly computed?: Readonly<Record<string, (entity: Written) => unknown>>;
  /** Lets a write take several statements, so that none stalls the process. */
  readonly hasLargeRows?: boolean;
}

/** A mapping that also writes. `Written` holds whatever more the computed columns need. */
export class Table<Entity, Written extends Entity = Entity> extends RowMapping<Entity> {
  readonly name: string;
  readonly #computed: readonly [string, (entity: Written) => unknown][];
  readonly #written: readonly string[];
  readonly #batchCharacters: number | undefined;

  constructor(name: string, columns: Columns<Entity>, options: TableOptions<Written> = {}) {
    super(columns);
    this.name = name;
    this.#computed = Object.entries(options.computed ?? {});
    this.#written = [...this.fields.map(({ name }) => name), ...this.#computed.map(([key]) => key)];
    this.#batchCharacters = options.hasLargeRows ? undefined : Number.POSITIVE_INFINITY;
  }

  /** Ready for `jsonb_populate_recordset`, which takes undefined for NULL. */
  toRow(entity: Written): Row {
    const row: Record<string, unknown> = {};
    for (const { field, name, whenNull, write } of this.fields) {
      const value = entity[field as keyof Written];
      row[name] = value === undefined || value === whenNull ? undefined : write(value);
    }
    for (const [name, compute] of this.#computed) row[name] = compute(entity);
    return row;
  }

  /** The parameters of a statement that writes one row, in the order of the declaration. */
  toValues(entity: Written): unknown[] {
    return Object.values(this.toRow(entity)).map((value, index) =>
      this.fields[index]?.isJson ? JSON.stringify(value) : value,
    );
  }

  /** `ending` is an ON CONFLICT or a RETURNING clause, whose rows are answered. */
  insertOne(sql: Sql, entity: Written, ending = ''): Promise<Row[]> {
    const places = this.#written.map((_, index) => `$${index + 1}`);
    const statement = `INSERT INTO ${this.name} (${this.#written}) VALUES (${places}) ${ending}`;
    return sql.query(statement, this.toValues(entity));
  }

  /** Writes in the order given. */
  async insert(sql: Sql, entities: readonly Written[], ending = ''): Promise<Row[]> {
    if (entities.length === 0) return [];
    const statement = `INSERT INTO ${this.name} (${this.#written})
      SELECT ${this.#written} FROM jsonb_populate_recordset(NULL::${this.name}, $1) ${ending}`;
    const texts = await mapYielding(entities, (entity) => JSON.stringify(this.toRow(entity)));
    const answers: Row[][] = [];
    for (const batch of batchesOf(texts, (text) => text.length, this.#batchCharacters)) {
      answers.push(await sql.query(statement, [`[${batch}]`]));
    }
    return answers.flat();
  }

  /** Inserts, or overwrites the rows that have the same `key` columns. */
  async put(sql: Sql, entities: readonly Written[], key = 'id'): Promise<void> {
    if (entities.length > 0) await this.insert(sql, entities, this.overwriting(key));
  }

  /** The `ending` that overwrites these columns of a row that has the same `key` columns. */
  overwriting(key: string, columns: readonly string[] = this.#written): string {
    const updates = columns.map((column) => `${column} = excluded.${column}`);
    return `ON CONFLICT (${key}) DO UPDATE SET ${updates}`;
  }
}
