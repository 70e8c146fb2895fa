export type ClickHouseSettings = Readonly<Record<string, string | number>>;

export interface Insert {
  readonly table: string;
  readonly columns: readonly string[];
  readonly format: 'RowBinary' | 'Native' | 'TabSeparated' | 'JSONEachRow';
  readonly data: Buffer;
  /** A second insert with this token changes nothing, so it must hold the very same rows. */
  readonly deduplicationToken: string;
}

/**
 * The usage store, embedded or remote. Values enter SQL through `literal` alone. Any failure
 * throws a 503 ApiError with the engine's error as its cause.
 */
export interface ClickHouse {
  /** Decimals and 64-bit integers arrive as strings. */
  query<Row extends object>(sql: string, settings?: ClickHouseSettings): Promise<Row[]>;
  /** The result's bytes in an output format such as `RowBinary`. Bound the result in the SQL. */
  queryBytes(sql: string, format: string, settings?: ClickHouseSettings): Promise<Buffer>;
  command(sql: string, settings?: ClickHouseSettings): Promise<void>;
  /** Writes one block, durably, and resolves when every view has taken it. */
  insert(insert: Insert): Promise<void>;
}
