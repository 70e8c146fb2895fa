import { Alert, Button } from '@mantine/core';
import { useMutation } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import type { Item } from '../answers.js';
import { fetchApi } from '../api.js';
import { formatDay, formatMoney } from '../format.js';
import { Panel, State } from '../parts/layout.js';
import { PagedRows } from '../parts/rows.js';
import { LIVE, type OfCustomer } from './live.js';

type Invoice = Item<'GET /v1/invoices'>;

export function Invoices({ customerId }: OfCustomer): ReactNode {
  const download = useMutation({ mutationFn: savePdf });
  return (
    <Panel title="Invoices">
      {download.error && <Alert color="red">{download.error.message}</Alert>}
      <PagedRows<Invoice>
        path="/v1/invoices"
        filters={{ customer_id: customerId }}
        {...LIVE}
        empty="No invoices yet. Usage is invoiced when its period ends."
        columns={{
          Number: (invoice) => invoice.invoice_number ?? '–',
          State: (invoice) => <State value={invoice.state} />,
          Period: ({ period_start: start, period_end: end }) =>
            start && `${formatDay(start)} to ${formatDay(end)}`,
          Due: (invoice) => formatDay(invoice.due_date),
          Total: (invoice) => formatMoney(invoice.total, invoice.currency),
          'To pay': (invoice) => formatMoney(invoice.amount_remaining, invoice.currency),
          Document: (invoice) => (
            <Button size="compact-xs" variant="default" onClick={() => download.mutate(invoice)}>
              PDF
            </Button>
          ),
        }}
      />
    </Panel>
  );
}

/** A plain link could not carry the key. */
async function savePdf({ id, invoice_number: number = id }: Invoice): Promise<void> {
  const href = URL.createObjectURL(await (await fetchApi(`/v1/invoices/${id}/pdf`)).blob());
  Object.assign(document.createElement('a'), { href, download: `${number}.pdf` }).click();
  URL.revokeObjectURL(href);
}
