import { Group, Stack, Text } from '@mantine/core';
import type { ReactNode } from 'react';
import type { Answer, Item, Page, Wallet } from '../answers.js';
import { useApi } from '../api.js';
import { formatDay, formatMoney, formatNumber } from '../format.js';
import { Timeline } from '../parts/charts.js';
import { Figure, Panel, State } from '../parts/layout.js';
import { Empty, Loaded } from '../parts/loaded.js';
import { LIVE, type OfCustomer } from './live.js';

const LOTS_SHOWN = 12;
const MONTH_MS = 30 * 86_400_000;

type Balance = Answer<'GET /v1/wallets/{id}/balance/real-time'>;
type Lot = Item<'GET /v1/wallets/{id}/transactions'>;

export function Wallets({ customerId }: OfCustomer): ReactNode {
  return (
    <Panel title="Credits">
      <Loaded query={useApi<Wallet[]>(`/v1/customers/${customerId}/wallets`)}>
        {(wallets) =>
          wallets.length === 0 ? (
            <Empty>No wallet. The first top-up opens one.</Empty>
          ) : (
            wallets.map((wallet) => <WalletBalance key={wallet.id} {...wallet} />)
          )
        }
      </Loaded>
    </Panel>
  );
}

function WalletBalance({ id, currency, wallet_status: status }: Wallet): ReactNode {
  const balance = useApi<Balance>(`/v1/wallets/${id}/balance/real-time`, LIVE);
  const soonest = `credits_available_gt=0&sort=expiry_date&order=asc&limit=${LOTS_SHOWN}`;
  const lots = useApi<Page<Lot>>(`/v1/wallets/${id}/transactions?${soonest}`, LIVE);
  return (
    <Stack gap="xs">
      <Loaded query={balance}>
        {(now) => (
          <Group justify="space-between" align="start">
            <Figure
              label="Real-time balance"
              value={formatMoney(now.real_time_balance, currency)}
            />
            <Figure label="In the ledger" value={formatMoney(now.balance, currency)} />
            <Figure
              label="Usage to debit"
              value={formatMoney(now.current_period_usage, currency)}
            />
            <State value={status === 'active' ? (now.alert_state ?? status) : status} />
          </Group>
        )}
      </Loaded>
      <Loaded query={lots}>{(page) => <Lots {...page} />}</Loaded>
    </Stack>
  );
}

function Lots({ items, pagination }: Page<Lot>): ReactNode {
  if (items.length === 0) return <Empty>No credits are left.</Empty>;
  const expiries = items.flatMap(({ expiry_date }) => (expiry_date ? Date.parse(expiry_date) : []));
  const start = Math.min(...items.map(({ created_at }) => Date.parse(created_at)));
  const end = Math.max(Date.now(), ...expiries) + MONTH_MS;
  const spans = items.map(({ credits_available, created_at, expiry_date }) => ({
    label: `${formatNumber(credits_available)}, ${expiry_date ? `until ${formatDay(expiry_date)}` : 'no expiry'}`,
    span: [Date.parse(created_at), expiry_date ? Date.parse(expiry_date) : end] as [number, number],
    note: `added ${formatDay(created_at)}`,
  }));
  return (
    <>
      <Timeline name="Credit lots" spans={spans} range={[start, end]} />
      {pagination.total > items.length && (
        <Text size="xs" c="dimmed">
          The {items.length} lots that expire first, of {pagination.total}.
        </Text>
      )}
    </>
  );
}
