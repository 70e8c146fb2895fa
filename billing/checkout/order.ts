import type { Customer } from '../../catalog/customers/customer.js';
import { startOfDay } from '../../core/calendar/dates.js';
import { sumDecimals } from '../../core/decimal.js';
import { invalidField } from '../../core/errors.js';
import { mapYielding } from '../../core/map-yielding.js';
import { runYielding } from '../../core/yielding.js';
import { atPath } from '../../platform/http/refusals.js';
import { readBody, storedBody } from '../../platform/http/request-input.js';
import { activated, LIVE, requireStatus } from '../../subscriptions/changes/life-cycle.js';
import { editsFrom } from '../../subscriptions/http/line-routes.js';
import { requirePriceLine, withLine } from '../../subscriptions/lines/draft-lines.js';
import { editLine } from '../../subscriptions/lines/line-request.js';
import type { Drafting } from '../../subscriptions/lines/new-line.js';
import type { Edit } from '../../subscriptions/model/store.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { ContractContext } from '../contracts/context.js';
import { draftContract } from '../contracts/draft-contract.js';
import { previewDocuments } from '../contracts/preview-documents.js';
import { createContractSchema } from '../contracts/schemas.js';
import { amountRemaining } from '../documents/document.js';
import { presentCreditNote, presentInvoice } from '../documents/present-document.js';
import { takeTaxOverrides } from '../taxes/subscription-taxes.js';
import type { CheckoutRequest } from './schemas.js';
import type { Estimates } from './session.js';

/** The contract that a session buys. Its estimates and its confirmation are both made from this. */
export async function orderContract(
  context: ContractContext,
  drafting: Drafting,
  customer: Customer,
  request: CheckoutRequest,
  origin: 'sent' | 'stored',
): Promise<Edit> {
  const given = await atPath('contract', () =>
    origin === 'sent'
      ? readBody(createContractSchema, request.contract ?? {})
      : runYielding(storedBody(createContractSchema, request.contract ?? {})),
  );
  const today = startOfDay(drafting.now, given.timezone ?? customer.timezone);
  const draft = await draftContract(context, drafting, customer, {
    ...given,
    plan_id: request.plan_id ?? given.plan_id,
    currency: given.currency ?? request.display_currency ?? undefined,
    start_date: request.start_date ?? given.start_date ?? today,
    end_date: request.end_date ?? given.end_date,
    business_entity_id: request.business_entity_id ?? given.business_entity_id,
  });
  const after = await activated(await withOverrides(drafting, draft, request, draft.start));
  return { after, action: 'checked_out', request: given };
}

export async function orderAmendment(
  drafting: Drafting,
  before: Subscription,
  request: CheckoutRequest,
): Promise<Edit> {
  requireStatus(before, drafting.now, LIVE, 'amended');
  const affectsFrom = Math.max(before.start, request.start_date ?? drafting.now);
  const after = await withOverrides(drafting, before, request, affectsFrom);
  return { before, after, action: 'checked_out', affectsFrom };
}

async function withOverrides(
  drafting: Drafting,
  given: Subscription,
  request: CheckoutRequest,
  from: number,
): Promise<Subscription> {
  let contract = given;
  for (const [index, override] of (request.product_overrides ?? []).entries()) {
    const edited = await atPath(`product_overrides[${index}]`, () => {
      const id = override.product_id ?? override.price_id;
      if (!id) throw invalidField('product_id', 'is required');
      const line =
        contract.lines.find((each) => each.id === id) ??
        requirePriceLine(drafting, contract, id, 'product_id').line;
      const { quantity, is_enabled } = override;
      const is_optional = line.isOptional || is_enabled === false;
      const change = { quantity, is_enabled, is_optional, effective_from: from };
      return editLine(drafting, contract, line, change, editsFrom(contract, drafting.now));
    });
    contract = withLine(contract, edited);
  }
  return contract;
}

/** Writes the order's taxes, so call it in a rehearsal. */
export async function estimate(
  context: ContractContext,
  { transaction, now }: Drafting,
  { before, after, request }: Edit,
): Promise<Estimates> {
  await takeTaxOverrides(transaction, after, request?.tax_rate_overrides ?? [], now);
  const documents = await previewDocuments(context, transaction, after, before);
  const drafted = documents.filter(({ kind }) => kind === 'invoice');
  const dueBy = Math.max(now, after.start);
  const due = drafted.filter(({ chargesDueAt = now }) => chargesDueAt <= dueBy);
  const future = await mapYielding(
    drafted.filter((invoice) => !due.includes(invoice)),
    presentInvoice,
  );
  const current = due.at(-1);
  return {
    amount_due: sumDecimals(due.map(amountRemaining)).toString(),
    current_invoice: current && presentInvoice(current),
    next_invoice: future[0],
    future_invoices: future,
    credit_notes: documents.filter(({ kind }) => kind !== 'invoice').map(presentCreditNote),
  };
}
