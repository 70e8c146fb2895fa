import { Anchor, TextInput } from '@mantine/core';
import { useDebouncedState } from '@mantine/hooks';
import type { ReactNode } from 'react';
import type { Customer } from '../answers.js';
import { formatDay } from '../format.js';
import { CustomerForm } from '../forms/customer-forms.js';
import { PageTitle, Panel } from '../parts/layout.js';
import { PagedRows } from '../parts/rows.js';

export function Customers(): ReactNode {
  const [text, setText] = useDebouncedState('', 250);
  const filter = { field: 'external_id', operator: 'contains', value: { string: text } };
  return (
    <>
      <PageTitle title="Customers" actions={<CustomerForm />} />
      <Panel
        title="Newest first"
        actions={
          <TextInput
            aria-label="Search by external id"
            placeholder="Search by external id"
            onChange={({ target }) => setText(target.value.trim())}
          />
        }
      >
        <PagedRows<Customer>
          key={text}
          path="/v1/customers/search"
          search={{ filters: text === '' ? [] : [filter] }}
          empty={
            text ? 'No customer matches.' : 'No customers yet. Their events count once they exist.'
          }
          columns={{
            Name: ({ id, name }) => (
              <Anchor href={`#/customers/${id}`} size="sm">
                {name}
              </Anchor>
            ),
            'External id': (customer) => customer.external_id,
            Email: (customer) => customer.email,
            Created: (customer) => formatDay(customer.created_at),
          }}
        />
      </Panel>
    </>
  );
}
