import { FOREVER, rangeContains } from '../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { groupBy } from '../../core/group-by.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Sql } from '../../platform/postgres/database.js';
import { indexById } from '../../platform/records/record-table.js';
import { MOST_TAXES_PER_LINE, type TaxRate } from '../../rater/taxes.js';
import {
  type StoredTaxRate,
  type TaxAssociation,
  taxAssociationTable,
  taxRateTable,
} from './tax-tables.js';

export interface TaxSubject {
  readonly subscriptionId?: string;
  readonly customerId: string;
  readonly currency: string;
}

export function activeRange({ startDate, endDate }: TaxAssociation): TimeRange {
  return { start: startDate ?? -FOREVER, end: endDate ?? FOREVER };
}

/** An environment's active rates, and to which of some customers and subscriptions they apply. */
export class TaxBook {
  readonly #environmentId: string;
  readonly #byId: ReadonlyMap<string, StoredTaxRate>;
  readonly #byCode: ReadonlyMap<string, StoredTaxRate>;
  readonly #associations: ReadonlyMap<string, readonly TaxAssociation[]>;

  private constructor(environmentId: string, rates: StoredTaxRate[], applied: TaxAssociation[]) {
    this.#environmentId = environmentId;
    this.#byId = indexById(rates);
    this.#byCode = new Map(rates.map((rate) => [rate.code, rate]));
    const ordered = applied.toSorted((one, other) => one.priority - other.priority);
    this.#associations = groupBy(ordered, ({ entityId }) => entityId);
  }

  static async load(
    sql: Sql,
    environmentId: string,
    entityIds: readonly string[],
  ): Promise<TaxBook> {
    const rates = await taxRateTable.rows.query(
      sql,
      `SELECT ${taxRateTable.columnsWithoutMetadata} FROM tax_rates
       WHERE environment_id = $1 AND status = 'published' AND is_active ORDER BY created_at, id`,
      [environmentId],
    );
    const ids = rates.length === 0 ? [] : [environmentId, ...entityIds];
    const applied = where`status = 'published' AND auto_apply AND entity_id = ANY(${ids})`;
    const associations = await taxAssociationTable.select(sql, environmentId, applied);
    return new TaxBook(environmentId, rates, associations);
  }

  /** The subscription's own rates if it has any, else the customer's, else the environment's. */
  ratesFor({ subscriptionId, customerId, currency }: TaxSubject, at: Instant): TaxRate[] {
    for (const entityId of [subscriptionId ?? '', customerId, this.#environmentId]) {
      const rates = (this.#associations.get(entityId) ?? [])
        .filter((each) => (each.currency ?? currency) === currency)
        .filter((each) => rangeContains(activeRange(each), at))
        .flatMap((each) => this.#byId.get(each.taxRateId) ?? []);
      if (rates.length > 0) return rates;
    }
    return [];
  }

  /** Rates as a request names them at `path`, by code or by id. */
  named(names: readonly string[], path: string): TaxRate[] {
    const rates = new Set(
      names.map((name, index) => {
        const rate = this.#byId.get(name) ?? this.#byCode.get(name);
        if (rate !== undefined) return rate;
        throw invalidField(`${path}[${index}]`, `${JSON.stringify(name)} is no active tax rate`);
      }),
    );
    if (rates.size <= MOST_TAXES_PER_LINE) return [...rates];
    throw invalidField(path, `must name at most ${MOST_TAXES_PER_LINE} rates`);
  }
}
