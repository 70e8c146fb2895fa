import { mapYielding } from '../../core/map-yielding.js';
import type { Column } from './columns.js';
import type { Sql } from './database.js';

export type Row = Readonly<Record<string, unknown>>;

export type Columns<Entity> = { readonly [Field in keyof Required<Entity>]: Column<Entity[Field]> };

interface MappedField extends Column<unknown> {
  readonly field: string;
  readonly name: string;
}

/**
 * The one way in which a PostgreSQL row becomes an object. `Table` adds the way back.
 *
 * A query for a scalar or a few figures, which are used as they come and under their columns'
 * names, needs only a small row type: `query<{ customer_id: string }>`. A row that is renamed or
 * converted to become an object takes a mapping, never an alias in camel case or a copy by hand.
 */
export class RowMapping<Entity> {
  readonly fields: readonly MappedField[];
  /** For SELECT or RETURNING. */
  readonly columns: string;
  /** Entities start as its copies, since V8 makes a hash table of an object that grows key by key. */
  readonly #blank: Row;

  constructor(columns: Columns<Entity>) {
    this.fields = Object.entries(columns as Record<string, Column<unknown>>).map(
      ([field, { name = toSnakeCase(field), type, isJson, whenNull, read, write }]) => ({
        field,
        name,
        type,
        isJson,
        whenNull,
        read,
        write,
      }),
    );
    this.columns = this.fields.map(({ name }) => name).join(', ');
    this.#blank = Object.fromEntries(this.fields.map(({ field }) => [field, undefined]));
  }

  fromRow(row: object): Entity {
    const entity: Record<string, unknown> = { ...this.#blank };
    for (const { field, name, whenNull, read } of this.fields) {
      const stored = (row as Row)[name];
      if (stored === undefined) throw new Error(`The query gives no column ${name}`);
      entity[field] = stored === null ? whenNull : read(stored as never);
    }
    return entity as Entity;
  }

  /** The statement must give every column of the mapping, and may give others. */
  async query(sql: Sql, text: string, values?: readonly unknown[]): Promise<Entity[]> {
    return mapYielding(await sql.query(text, values), (row) => this.fromRow(row));
  }

  /** For a query that needs only some of the fields. */
  pick<Field extends keyof Entity & string>(...fields: Field[]): RowMapping<Pick<Entity, Field>> {
    const picked = this.fields.filter(({ field }) => fields.includes(field as Field));
    const columns = Object.fromEntries(picked.map((column) => [column.field, column]));
    return new RowMapping(columns as unknown as Columns<Pick<Entity, Field>>);
  }
}

function toSnakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}
