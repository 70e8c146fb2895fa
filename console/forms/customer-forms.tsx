import { Group, NativeSelect, TextInput } from '@mantine/core';
import type { ReactNode } from 'react';
import type { Page, Plan, Wallet } from '../answers.js';
import { callApi, useApi } from '../api.js';
import type { OfCustomer } from '../customer/live.js';
import { inWords } from '../format.js';
import { Empty, Loaded } from '../parts/loaded.js';
import { FormDialog, type Values } from './form-dialog.js';

const REASONS = [
  { value: 'FREE_CREDIT_GRANT', label: 'Free' },
  { value: 'PURCHASED_CREDIT_DIRECT', label: 'Bought and paid' },
  { value: 'PURCHASED_CREDIT_INVOICED', label: 'Bought, usable once its invoice is paid' },
];

export function CustomerForm(): ReactNode {
  return (
    <FormDialog
      title="New customer"
      save={(body, idempotencyKey) => callApi('/v1/customers', { body, idempotencyKey })}
    >
      <TextInput
        name="external_id"
        label="External id"
        description="The external_customer_id of their events"
        required
        data-autofocus
      />
      <TextInput name="name" label="Name" />
      <TextInput name="email" label="Email" type="email" />
    </FormDialog>
  );
}

export function SubscriptionForm({ customerId }: OfCustomer): ReactNode {
  function save({ offer = '', start_date }: Values, idempotencyKey: string): Promise<unknown> {
    const [plan_id, currency, billing_period] = offer.split(' ');
    const body = { customer_id: customerId, plan_id, currency, billing_period, start_date };
    return callApi('/v1/subscriptions', { body, idempotencyKey });
  }
  return (
    <FormDialog title="Subscribe" save={save}>
      <Offers />
      <TextInput name="start_date" label="Start" description="Now, unless given" type="date" />
    </FormDialog>
  );
}

/** Each plan, in each currency and period that it has a recurring price for. */
function Offers(): ReactNode {
  const offersOf = ({ id, name, prices = [] }: Plan): [string, string][] => {
    const recurring = prices.filter((price) => price.billing_period !== 'ONETIME');
    const terms =
      recurring.length > 0 ? recurring : [{ currency: 'usd', billing_period: 'MONTHLY' }];
    return terms.map(({ currency, billing_period: period }) => [
      `${id} ${currency} ${period}`,
      `${name} (${currency.toUpperCase()}, ${inWords(period)})`,
    ]);
  };
  return (
    <Loaded query={useApi<Page<Plan>>('/v1/plans?plan_status=active&limit=1000')}>
      {({ items }) =>
        items.length === 0 ? (
          <Empty>There is no plan yet. Make one in the catalog.</Empty>
        ) : (
          <NativeSelect
            name="offer"
            label="Plan"
            data={[...new Map(items.flatMap(offersOf))].map(([value, label]) => ({ value, label }))}
          />
        )
      }
    </Loaded>
  );
}

export function TopUpForm({ customerId }: OfCustomer): ReactNode {
  const path = `/v1/customers/${customerId}/wallets`;
  const isPrepaid = (wallet: Wallet): boolean =>
    wallet.wallet_type === 'PRE_PAID' && wallet.wallet_status !== 'closed';
  const usual = useApi<Wallet[]>(path).data?.find(isPrepaid)?.currency ?? 'usd';
  async function save({ currency, ...body }: Values, idempotencyKey: string): Promise<unknown> {
    const wallets = (await callApi<Wallet[]>(path)).filter(isPrepaid);
    const { id } =
      wallets.find((wallet) => wallet.currency === currency?.toLowerCase()) ??
      (await callApi<Wallet>('/v1/wallets', { body: { customer_id: customerId, currency } }));
    return callApi(`/v1/wallets/${id}/top-up`, { body, idempotencyKey });
  }
  return (
    <FormDialog title="Top up" save={save}>
      <Group grow>
        <TextInput
          name="credits_to_add"
          label="Credits"
          inputMode="decimal"
          required
          data-autofocus
        />
        <TextInput name="currency" label="Currency" defaultValue={usual} required />
      </Group>
      <NativeSelect name="transaction_reason" label="Kind" data={REASONS} />
      <TextInput name="expiry_date" label="Expiry" description="Never, unless given" type="date" />
    </FormDialog>
  );
}
