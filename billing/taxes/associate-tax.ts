import { z } from 'zod';
import { intersectRanges, rangeContains } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { mapYielding } from '../../core/map-yielding.js';
import {
  booleanField,
  metadataField,
  nameField,
  timestampField,
  wholeNumberField,
} from '../../platform/http/fields.js';
import { clearable, currencyField } from '../../platform/http/record-fields.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { newRecord } from '../../platform/records/record.js';
import { MOST_TAXES_PER_LINE } from '../../rater/taxes.js';
import { activeRange } from './tax-book.js';
import { type TaxAssociation, taxAssociationTable, taxRateTable } from './tax-tables.js';

const MOST_ASSOCIATIONS = 500;

export const priorityField = wholeNumberField(0, 1_000_000);

export const taxOverrideRequest = z.object({
  tax_rate_code: nameField,
  currency: clearable(currencyField),
  auto_apply: booleanField.default(true),
  priority: priorityField.default(0).describe('The order of the rates on a line'),
  start_date: timestampField.optional(),
  end_date: timestampField.optional(),
  metadata: metadataField.default({}),
});
export type TaxOverride = z.output<typeof taxOverrideRequest>;

export async function associateTax(
  transaction: Transaction,
  target: Pick<TaxAssociation, 'environmentId' | 'entityType' | 'entityId'>,
  request: TaxOverride,
  now: Instant,
): Promise<TaxAssociation> {
  const hasCode = where`status = 'published' AND code = ${request.tax_rate_code}`;
  const [rate] = await taxRateTable.select(transaction, target.environmentId, hasCode, 'share');
  if (rate === undefined) throw invalidField('tax_rate_code', 'is no tax rate');
  const association: TaxAssociation = {
    ...newRecord(newId('taxassoc'), target.environmentId, now),
    ...target,
    taxRateId: rate.id,
    currency: request.currency ?? undefined,
    autoApply: request.auto_apply,
    priority: request.priority,
    startDate: request.start_date,
    endDate: request.end_date,
    metadata: request.metadata,
  };
  const write = { transaction, environmentId: target.environmentId };
  const owned = where`entity_id = ${target.entityId}`;
  await taxAssociationTable.assertRoom(write, owned, MOST_ASSOCIATIONS, `The ${target.entityType}`);
  await checkAssociation(transaction, association);
  return taxAssociationTable.insert(transaction, association);
}

/** No line may ever get a rate twice, or more rates than it has room for. */
export async function checkAssociation(
  transaction: Transaction,
  association: TaxAssociation,
): Promise<void> {
  const { id, environmentId, entityId, entityType, taxRateId } = association;
  const range = activeRange(association);
  if (range.start >= range.end) throw invalidField('end_date', 'must be after start_date');
  if (!association.autoApply) return;
  await transaction.query("SELECT pg_advisory_xact_lock(hashtext('taxes'), hashtext($1))", [
    entityId,
  ]);
  const beside = where`status = 'published' AND auto_apply AND entity_id = ${entityId} AND id <> ${id}`;
  const others = (await taxAssociationTable.select(transaction, environmentId, beside)).filter(
    (other) => sharesCurrency(other, association) && intersectRanges(activeRange(other), range),
  );
  if (others.some((other) => other.taxRateId === taxRateId)) {
    throw new ApiError('already_exists', `The tax rate already applies to this ${entityType}`);
  }
  const all = [association, ...others];
  const currencies = new Set(all.map(({ currency }) => currency));
  const crowded = await mapYielding(currencies, (currency) => {
    const ranges = all.filter((each) => (each.currency ?? currency) === currency).map(activeRange);
    return ranges.some(({ start }) => {
      const at = Math.max(range.start, start);
      return ranges.filter((each) => rangeContains(each, at)).length > MOST_TAXES_PER_LINE;
    });
  });
  if (!crowded.includes(true)) return;
  throw invalidField(
    'tax_rate_code',
    `would be one too many: a line has at most ${MOST_TAXES_PER_LINE} rates`,
  );
}

function sharesCurrency(one: TaxAssociation, other: TaxAssociation): boolean {
  return (
    one.currency === undefined || other.currency === undefined || one.currency === other.currency
  );
}
