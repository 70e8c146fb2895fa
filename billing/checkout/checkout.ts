import type { Customer } from '../../catalog/customers/customer.js';
import { UTC } from '../../core/calendar/zone.js';
import { HOUR_MS, type Instant } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { refuseFaults } from '../../platform/http/refusals.js';
import { newRecord, type Write } from '../../platform/records/record.js';
import { requireVersion } from '../../subscriptions/changes/life-cycle.js';
import { rehearse, startDrafting } from '../../subscriptions/context.js';
import { asField } from '../../subscriptions/lines/line-prices.js';
import type { Edit } from '../../subscriptions/model/store.js';
import type { ContractContext } from '../contracts/context.js';
import { requireBusinessEntity } from '../terms/business-entities.js';
import { estimate, orderAmendment, orderContract } from './order.js';
import type { CheckoutRequest, CustomerData } from './schemas.js';
import type { CheckoutSession } from './session.js';

/** A checked session with its estimates, not yet saved. Nothing else is written. */
export async function openSession(
  context: ContractContext,
  { transaction, environmentId }: Write,
  given: CheckoutRequest,
): Promise<CheckoutSession> {
  const { store, catalog, settings } = context;
  const drafting = await startDrafting(context, transaction, environmentId);
  const { now } = drafting;
  const isGuest = given.guest_checkout ?? !(given.customer_id || given.contract_id);
  const request = { ...given, guest_checkout: isGuest };
  assertCoherent(request, now);
  await requireBusinessEntity(transaction, environmentId, request.business_entity_id);
  const record = newRecord(newId('checkout'), environmentId, now);
  const order = async (): Promise<Edit> => {
    const { contract_id: contractId, customer_id: id } = request;
    if (contractId) {
      const amended = asField('contract_id', store.require(transaction, environmentId, contractId));
      return orderAmendment(drafting, await amended, request);
    }
    const timezone = request.customer_data?.timezone ?? undefined;
    const customer: Customer = id
      ? await asField('customer_id', catalog.shareLockCustomer(transaction, environmentId, { id }))
      : { ...record, externalId: record.id, name: 'Guest', timezone: UTC, metadata: {} };
    const buyer = { ...customer, timezone: timezone ?? customer.timezone };
    return orderContract(context, drafting, buyer, request, 'sent');
  };
  const { edit, estimates } = await rehearse(transaction, async () => {
    const ordered = await order();
    return { edit: ordered, estimates: await estimate(context, drafting, ordered) };
  });
  const { before, after } = edit;
  const { customer_id: customerId, display_currency: currency } = request;
  refuseFaults([
    [customerId && customerId !== after.customerId, 'customer_id', "must be the contract's"],
    [currency && currency !== after.currency, 'display_currency', `must be ${after.currency}`],
  ]);
  // What was estimated is what is bought, also when the session is confirmed on the next day.
  const dates = before
    ? {}
    : { start_date: after.start, end_date: after.end, plan_id: after.planId };
  return {
    ...record,
    checkoutStatus: 'open',
    customerId: isGuest ? undefined : after.customerId,
    contractId: before?.id,
    baseVersion: before?.version,
    request: { ...request, ...dates },
    currency: after.currency,
    estimates,
    invoiceIds: [],
    expiresAt: request.expires_at ?? now + settings.METERLINE_CHECKOUT_HOURS * HOUR_MS,
    metadata: request.metadata ?? {},
  };
}

function assertCoherent(request: CheckoutRequest, now: Instant): void {
  const { guest_checkout: isGuest, contract_id: amends } = request;
  const buys = request.plan_id || request.contract;
  refuseFaults([
    [!amends && !buys, 'plan_id', 'is required, unless there is a contract or a contract_id'],
    [amends && buys, 'contract_id', 'cannot go with a plan_id or a contract'],
    [amends && request.end_date, 'end_date', 'cannot change in an amendment'],
    [amends && !request.product_overrides?.length, 'product_overrides', 'is required to amend'],
    [isGuest && (request.customer_id || amends), 'guest_checkout', 'cannot name a customer'],
    [!isGuest && !request.customer_id && !amends, 'customer_id', 'is required, except for a guest'],
    [isGuest && !request.business_entity_id, 'business_entity_id', 'is required for a guest'],
    [(request.expires_at ?? now + 1) <= now, 'expires_at', 'must be in the future'],
  ]);
}

/** Makes the customer, and the contract or its amendment, which bills what is due. */
export async function confirmSession(
  context: ContractContext,
  write: Write,
  session: CheckoutSession,
  moreData: CustomerData | null | undefined,
): Promise<CheckoutSession> {
  const { store, invoices } = context;
  const { transaction, environmentId } = write;
  const data = moreData ? { ...session.request.customer_data, ...moreData } : undefined;
  const request = { ...session.request, customer_data: data ?? session.request.customer_data };
  const before = session.contractId
    ? await store.lockOne(transaction, environmentId, session.contractId)
    : undefined;
  if (before) requireVersion(before, session.baseVersion);
  const customer = await buyerOf(context, write, session, request.customer_data);
  const drafting = await startDrafting(context, transaction, environmentId);
  const earlier = before ? await invoices.documentsOf(transaction, before.id) : [];
  const contract = await store.save(
    transaction,
    before
      ? await orderAmendment(drafting, before, request)
      : await orderContract(context, drafting, customer, request, 'stored'),
  );
  const invoiceIds = (await invoices.documentsOf(transaction, contract.id))
    .filter(({ id, kind }) => kind === 'invoice' && !earlier.some((each) => each.id === id))
    .map(({ id }) => id);
  return {
    ...session,
    checkoutStatus: 'completed',
    customerId: customer.id,
    contractId: contract.id,
    request,
    invoiceIds,
    completedAt: drafting.now,
  };
}

function buyerOf(
  { catalog }: ContractContext,
  write: Write,
  { customerId: id, id: sessionId }: CheckoutSession,
  data: CustomerData | null | undefined,
): Promise<Customer> {
  const details = data && { ...data, name: data.name ?? data.customer_name };
  if (id !== undefined) {
    return details
      ? catalog.updateCustomer(write, id, details)
      : catalog.shareLockCustomer(write.transaction, write.environmentId, { id });
  }
  if (!details) throw invalidField('customer_data', 'is required to confirm for a guest');
  const external_id = details.external_id ?? sessionId.replace('checkout', 'guest');
  return catalog.createCustomer(write, { ...details, external_id });
}
