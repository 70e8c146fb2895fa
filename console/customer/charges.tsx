import { Group, Stack, Text } from '@mantine/core';
import type { ReactNode } from 'react';
import type { Answer, Item, Page } from '../answers.js';
import { useApi } from '../api.js';
import { formatDay, formatMoney, formatNumber, formatPrice } from '../format.js';
import { Figure, Panel, State } from '../parts/layout.js';
import { Empty, Loaded } from '../parts/loaded.js';
import { Rows } from '../parts/rows.js';
import { LIVE, type OfCustomer } from './live.js';

type Subscription = Item<'GET /v1/subscriptions'>;
type PeriodUsage = Answer<'POST /v1/subscriptions/usage'>;

export function Charges({ customerId }: OfCustomer): ReactNode {
  const statuses = 'subscription_status=active,trialing,paused,incomplete';
  const query = useApi<Page<Subscription>>(
    `/v1/subscriptions?customer_id=${customerId}&${statuses}`,
  );
  return (
    <Panel title="Charges this period">
      <Loaded query={query}>
        {({ items }) =>
          items.length === 0 ? (
            <Empty>No subscription, so usage is counted and not priced.</Empty>
          ) : (
            items.map((subscription) => <Breakdown key={subscription.id} {...subscription} />)
          )
        }
      </Loaded>
    </Panel>
  );
}

function Breakdown(subscription: Subscription): ReactNode {
  const { id, currency, current_period_start: start, current_period_end: end } = subscription;
  const body = { subscription_id: id };
  const usage = useApi<PeriodUsage>('/v1/subscriptions/usage', { ...LIVE, body });
  return (
    <Loaded query={usage}>
      {({ amount_decimal, charges }) => (
        <Stack gap="xs">
          <Group justify="space-between" align="start">
            <Figure
              label={`Usage on ${subscription.plan?.name ?? 'the contract'}`}
              value={formatMoney(amount_decimal, currency)}
            />
            <Group gap="xs">
              <Text size="sm" c="dimmed">
                {formatDay(start)} to {formatDay(end)}
              </Text>
              <State value={subscription.subscription_status} />
            </Group>
          </Group>
          <Rows
            items={charges.flatMap(({ meter_display_name: name, explanation }) =>
              (explanation?.prices ?? []).flatMap(({ tiers }) =>
                tiers.map((tier) => ({ name, ...tier })),
              ),
            )}
            empty="It has no usage to charge."
            columns={{
              Meter: (tier) => tier.name,
              Tier: ({ from, up_to }) =>
                up_to
                  ? `Up to ${formatNumber(up_to)}`
                  : from === '0'
                    ? 'All'
                    : `Over ${formatNumber(from)}`,
              Quantity: (tier) => formatNumber(tier.quantity),
              Each: (tier) => formatPrice(tier.unit_amount, currency),
              Amount: (tier) => formatMoney(tier.amount, currency),
            }}
          />
        </Stack>
      )}
    </Loaded>
  );
}
