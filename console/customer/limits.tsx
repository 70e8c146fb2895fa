import { Progress } from '@mantine/core';
import type { ReactNode } from 'react';
import type { Answer, Item } from '../answers.js';
import { useApi } from '../api.js';
import { formatDay, formatNumber, formatTime, inWords } from '../format.js';
import { Panel, State } from '../parts/layout.js';
import { Loaded } from '../parts/loaded.js';
import { PagedRows, Rows } from '../parts/rows.js';
import { LIVE, type OfCustomer } from './live.js';

type CustomerUsage = Answer<'GET /v1/customers/{id}/usage'>;
type FeatureUsage = CustomerUsage['features'][number];
type LoggedAlert = Item<'POST /v1/alerts/search'>;

export function Limits({ customerId }: OfCustomer): ReactNode {
  const usage = useApi<CustomerUsage>(`/v1/customers/${customerId}/usage`, LIVE);
  return (
    <Panel title="Limits">
      <Loaded query={usage}>
        {({ features }) => (
          <Rows
            items={features}
            empty="No entitlements."
            columns={{
              Feature: ({ feature }) => feature.name,
              Used: (feature) => <Used {...feature} />,
              Resets: ({ next_usage_reset_at }) => formatDay(next_usage_reset_at ?? undefined),
            }}
          />
        )}
      </Loaded>
    </Panel>
  );
}

function Used(feature: FeatureUsage): ReactNode {
  const { current_usage: used, total_limit_decimal: limit } = feature;
  if (!limit) return `${formatNumber(used)}, no limit`;
  const percent = Number(used) >= Number(limit) ? 100 : (100 * Number(used)) / Number(limit);
  return (
    <>
      {formatNumber(used)} of {formatNumber(limit)}
      {feature.is_soft_limit && ' (soft)'}
      <Progress value={percent} color={percent === 100 ? 'red' : 'indigo'} aria-label="Used" />
    </>
  );
}

export function Alerts({ customerId }: OfCustomer): ReactNode {
  return (
    <Panel title="Alerts">
      <PagedRows<LoggedAlert>
        path="/v1/alerts/search"
        search={{ customer_id: customerId }}
        {...LIVE}
        empty="No alerts."
        columns={{
          'Time (UTC)': (alert) => formatTime(alert.created_at),
          Alert: (alert) => inWords(alert.alert_type),
          State: (alert) => <State value={alert.alert_status} />,
          At: (alert) => formatNumber(alert.alert_info.value_at_time),
        }}
      />
    </Panel>
  );
}
