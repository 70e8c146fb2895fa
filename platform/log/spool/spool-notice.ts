import { newId } from '../../../core/ids.js';
import type { Sql } from '../../postgres/database.js';
import { logReplaced } from '../kafka/pinned-topic.js';

/** Where a spool is that may hold acknowledged events, if any gateway's does. */
export async function findFilledSpool(sql: Sql): Promise<string | undefined> {
  const [row] = await sql.query<{ location: string }>('SELECT location FROM log_spools LIMIT 1');
  return row?.location;
}

export interface SpoolName {
  readonly id: string;
  readonly location: string;
  readonly logIdentity: string;
}

/** One spool's row in PostgreSQL, which tells every process that the topic is not the whole log. */
export class SpoolNotice {
  readonly #sql: Sql;
  readonly #spool: SpoolName;
  /** Rows that may exist. Each posting has its own id, so a late delete cannot take a later one. */
  readonly #doubtful: Set<string>;
  #id = newId('notice');
  #posting: Promise<void> | undefined;

  private constructor(sql: Sql, spool: SpoolName, posted: string[]) {
    this.#sql = sql;
    this.#spool = spool;
    this.#doubtful = new Set(posted);
  }

  static async open(sql: Sql, spool: SpoolName): Promise<SpoolNotice> {
    const rows = await sql.query<{ id: string }>('SELECT id FROM log_spools WHERE spool_id = $1', [
      spool.id,
    ]);
    const posted = rows.map(({ id }) => id);
    return new SpoolNotice(sql, spool, posted);
  }

  /** Resolves once the notice stands. */
  post(): Promise<void> {
    this.#posting ??= this.#insert().catch((error) => {
      this.#posting = undefined;
      throw error;
    });
    return this.#posting;
  }

  /** Takes down what has been posted so far. */
  async withdraw(): Promise<void> {
    const ids = [...this.#doubtful];
    if (ids.length === 0) return;
    this.#id = newId('notice');
    this.#posting = undefined;
    await this.#sql.query('DELETE FROM log_spools WHERE id = ANY($1)', [ids]);
    for (const id of ids) this.#doubtful.delete(id);
  }

  async #insert(): Promise<void> {
    this.#doubtful.add(this.#id);
    const { id, location, logIdentity } = this.#spool;
    // Frames sorted into a retired topic's partitions may fit no other topic.
    const posted = await this.#sql.query(
      `INSERT INTO log_spools (id, spool_id, location)
       SELECT $1, $2, $3 FROM log_topics WHERE identity = $4 AND retired_at IS NULL FOR SHARE
       ON CONFLICT (id) DO UPDATE SET location = excluded.location RETURNING id`,
      [this.#id, id, location, logIdentity],
    );
    if (posted.length === 0) throw logReplaced();
  }
}
