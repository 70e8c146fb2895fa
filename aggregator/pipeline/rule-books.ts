import { loadRuleBook } from '../../catalog/meters/rule-book.js';
import type { Sql } from '../../platform/postgres/database.js';
import { RuleIndex } from './block/rule-index.js';

const MAX_BATCH_EVENTS = 250_000;
const MAX_BATCH_BYTES = 24 * 1024 * 1024;
/** A batch of full size leaves room for this many rules to count each event. */
const USUAL_FAN_OUT = 4;

/** Keeps the last rule book that a batch asked for, as the JSON that workers take. */
export class RuleBooks {
  readonly #sql: Sql;
  #last: { readonly version: number; readonly json: string; readonly fanOut: number } | undefined;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  /** Smaller when many rules count each event, since each adds to the block. */
  get batchLimits(): { readonly events: number; readonly bytes: number } {
    const share = USUAL_FAN_OUT / Math.max(USUAL_FAN_OUT, this.#last?.fanOut ?? 0);
    return { events: MAX_BATCH_EVENTS * share, bytes: Math.ceil(MAX_BATCH_BYTES * share) };
  }

  async json(version: number): Promise<string> {
    if (this.#last?.version === version) return this.#last.json;
    const book = await loadRuleBook(this.#sql, version);
    this.#last = { version, json: JSON.stringify(book), fanOut: new RuleIndex(book).fanOut };
    return this.#last.json;
  }
}
