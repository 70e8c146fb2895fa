import { Code } from '@mantine/core';
import type { ReactNode } from 'react';
import type { Item, Meter, Plan, Price } from '../answers.js';
import { formatNumber, formatPrice, inWords } from '../format.js';
import { MeterForm } from '../forms/meter-form.js';
import { PlanForm } from '../forms/plan-form.js';
import { PageTitle, Panel, State } from '../parts/layout.js';
import { PagedRows } from '../parts/rows.js';

export function Catalog(): ReactNode {
  return (
    <>
      <PageTitle title="Catalog" />
      <Panel title="Meters" actions={<MeterForm />}>
        <PagedRows<Meter>
          path="/v1/meters"
          empty="No meters yet. A meter also counts the events that came before it."
          columns={{
            Name: (meter) => meter.name,
            Event: (meter) => <Code>{meter.event_name}</Code>,
            Measures: ({ aggregation: { type, field, expression = field } }) =>
              expression ? `${inWords(type)} of ${expression}` : inWords(type),
            Filters: ({ filters }) =>
              filters.map(({ key, values }) => `${key}: ${values.join(', ')}`).join('; '),
          }}
        />
      </Panel>
      <Panel title="Plans" actions={<PlanForm />}>
        <PagedRows<Plan>
          path="/v1/plans"
          empty="No plans yet. A plan holds the prices that customers subscribe to."
          columns={{
            Name: (plan) => plan.name,
            Status: (plan) => <State value={plan.plan_status} />,
            Prices: ({ prices = [] }) =>
              prices.map((price) => <div key={price.id}>{describe(price)}</div>),
          }}
        />
      </Panel>
      <Panel title="Features">
        <PagedRows<Item<'GET /v1/features'>>
          path="/v1/features"
          empty="No features yet. A feature is what a limit or a check is about."
          columns={{
            Name: (feature) => feature.name,
            'Lookup key': ({ lookup_key }) => lookup_key && <Code>{lookup_key}</Code>,
            Type: (feature) => feature.type,
          }}
        />
      </Panel>
    </>
  );
}

function describe(price: Price): string {
  const { currency, tiers, transform_quantity: units } = price;
  const tier = ({
    up_to_decimal: bound,
    unit_amount,
  }: NonNullable<Price['tiers']>[number]): string =>
    `${formatPrice(unit_amount, currency)} ${bound ? `up to ${formatNumber(bound)}` : 'beyond'}`;
  const amount = tiers?.length
    ? `${tiers.map(tier).join(', ')} (${inWords(price.tier_mode ?? '')})`
    : formatPrice(price.amount, currency);
  const per = units ? ` for each ${formatNumber(units.divide_by_decimal)}` : '';
  const name = price.display_name ?? price.meter?.name ?? 'Fixed fee';
  return `${name}: ${amount}${per}, ${inWords(price.billing_period)}`;
}
