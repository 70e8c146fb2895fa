import type { Catalog } from '../../catalog/catalog.js';
import type { Price } from '../../catalog/prices/price.js';
import { Decimal } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { Sql } from '../../platform/postgres/database.js';
import type { DatedCommitment } from '../../rater/ratable.js';
import type { LineStep, Subscription, SubscriptionLine } from './subscription.js';

const FORMAT = 1;

/** A value as JSON gives it back: decimals are text, and a price is its id. */
type Stored<Value> = Value extends Decimal | Price
  ? string
  : Value extends object
    ? { readonly [Key in keyof Value]: Stored<Value[Key]> }
    : Value;

export type StoredSubscription = Stored<Subscription> & { readonly format: number };

/** Ready for `JSON.stringify`, which writes each decimal as text. */
export function toDocument(subscription: Subscription): object {
  const lines = subscription.lines.map((line) => ({
    ...line,
    steps: line.steps.map((step) => ({ ...step, price: step.price.id })),
  }));
  return { ...subscription, lines, format: FORMAT };
}

/** Reads the prices of all the documents at once. */
export async function fromDocuments(
  sql: Sql,
  catalog: Catalog,
  documents: readonly StoredSubscription[],
): Promise<Subscription[]> {
  const wanted = new Map<string, Set<string>>();
  for (const { environmentId, lines } of documents) {
    const ids = wanted.get(environmentId) ?? new Set();
    for (const { steps } of lines) for (const { price } of steps) ids.add(price);
    wanted.set(environmentId, ids);
  }
  const prices = new Map<string, Price>();
  for (const [environmentId, ids] of wanted) {
    for (const [id, price] of await catalog.pricesById(sql, environmentId, [...ids])) {
      prices.set(id, price);
    }
  }
  return mapYielding(documents, ({ format, ...stored }) => {
    if (format !== FORMAT) throw new Error(`${stored.id} is stored in unknown format ${format}`);
    const lines = stored.lines.map((line) => readLine(line, prices));
    return extend(stored, {
      lines,
      commitment: stored.commitment && readCommitment(stored.commitment),
    });
  });
}

function readLine(
  stored: Stored<SubscriptionLine>,
  prices: ReadonlyMap<string, Price>,
): SubscriptionLine {
  const readStep = (step: Stored<LineStep>): LineStep => {
    const price = prices.get(step.price);
    if (price === undefined) throw new Error(`${stored.id} names the missing price ${step.price}`);
    return extend(step, { price, quantity: new Decimal(step.quantity) });
  };
  const [first, ...later] = stored.steps;
  const external = stored.billedExternally;
  return extend(stored, {
    steps: [readStep(first), ...later.map(readStep)] as const,
    discounts: stored.discounts.map((each) => ({ ...each, value: new Decimal(each.value) })),
    commitment: stored.commitment && readCommitment(stored.commitment),
    formerCommitments: stored.formerCommitments?.map(readCommitment),
    billedExternally: external && { ...external, amount: new Decimal(external.amount) },
  });
}

function readCommitment(stored: Stored<DatedCommitment>): DatedCommitment {
  const overageFactor = new Decimal(stored.overageFactor);
  return { ...stored, value: new Decimal(stored.value), overageFactor };
}
