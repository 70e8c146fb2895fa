import { SimpleGrid } from '@mantine/core';
import type { ReactNode } from 'react';
import type { Customer } from '../answers.js';
import { useApi } from '../api.js';
import { SubscriptionForm, TopUpForm } from '../forms/customer-forms.js';
import { PageTitle } from '../parts/layout.js';
import { Loaded } from '../parts/loaded.js';
import { Charges } from './charges.js';
import { Invoices } from './invoices.js';
import { Alerts, Limits } from './limits.js';
import { Usage } from './usage.js';
import { Wallets } from './wallets.js';

export function CustomerPage({ id }: { readonly id: string }): ReactNode {
  return (
    <Loaded query={useApi<Customer>(`/v1/customers/${id}`)}>
      {({ name, external_id: externalId }) => (
        <>
          <PageTitle
            title={name === externalId ? name : `${name} (${externalId})`}
            actions={
              <>
                <SubscriptionForm customerId={id} />
                <TopUpForm customerId={id} />
              </>
            }
          />
          <Usage customerId={id} />
          <SimpleGrid cols={{ base: 1, lg: 2 }}>
            <Charges customerId={id} />
            <Wallets customerId={id} />
            <Limits customerId={id} />
            <Alerts customerId={id} />
          </SimpleGrid>
          <Invoices customerId={id} />
        </>
      )}
    </Loaded>
  );
}
