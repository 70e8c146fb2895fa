import type { Customer } from '../../catalog/customers/customer.js';
import { invalidField } from '../../core/errors.js';
import { patched } from '../../platform/http/record-fields.js';
import type { AgreementRequest } from '../http/schemas.js';
import { asField } from '../lines/line-prices.js';
import type { Drafting } from '../lines/new-line.js';
import type { SubscriptionStore } from '../model/store.js';
import { hasEnded, payerOf, type Subscription } from '../model/subscription.js';

type Parties = Pick<Subscription, 'parentSubscriptionId' | 'payerCustomerId'>;

/** The parent subscription and the payer, as a request leaves them. */
export async function readParties(
  drafting: Drafting,
  store: SubscriptionStore,
  customer: Customer,
  current: Parties & { readonly id: string },
  request: AgreementRequest,
): Promise<Parties> {
  const { catalog, transaction } = drafting;
  const given = request.inheritance?.parent_subscription_id ?? request.parent_subscription_id;
  const parentSubscriptionId = patched(current.parentSubscriptionId, given);
  const { environmentId } = customer;
  const parent =
    parentSubscriptionId === undefined
      ? undefined
      : await asField(
          'parent_subscription_id',
          store.require(transaction, environmentId, parentSubscriptionId),
        );
  if (given && parent !== undefined) await assertMayAdopt(drafting, parent, current.id);
  const id = request.invoicing_customer_id ?? undefined;
  const externalId = request.inheritance?.invoicing_customer_external_id ?? undefined;
  let payerId = request.invoicing_customer_id === null ? undefined : current.payerCustomerId;
  if (id !== undefined || externalId !== undefined) {
    const locked = catalog.shareLockCustomer(transaction, environmentId, { id, externalId });
    payerId = (await asField('invoicing_customer_id', locked)).id;
  } else if (request.invoice_billing === 'invoice_to_self') {
    payerId = undefined;
  } else if (request.invoice_billing === 'invoice_to_parent') {
    payerId = customer.parentCustomerId ?? (parent && payerOf(parent));
    if (payerId === undefined) {
      throw invalidField('invoice_billing', 'needs a parent customer or a parent subscription');
    }
    await catalog.shareLockCustomer(transaction, environmentId, { id: payerId });
  }
  return { parentSubscriptionId, payerCustomerId: payerId === customer.id ? undefined : payerId };
}

/** Families have two levels, which also rules out circles. */
async function assertMayAdopt(
  { transaction, now }: Drafting,
  parent: Subscription,
  childId: string,
): Promise<void> {
  const path = 'parent_subscription_id';
  if (parent.stage === 'draft' || hasEnded(parent, now)) {
    throw invalidField(path, 'must name a subscription that is neither a draft nor ended');
  }
  const children = await transaction.query(
    'SELECT 1 FROM subscriptions WHERE parent_subscription_id = $1 LIMIT 1',
    [childId],
  );
  if (parent.id === childId || parent.parentSubscriptionId !== undefined || children.length > 0) {
    throw invalidField(path, 'would make a subscription both a parent and a child');
  }
}
