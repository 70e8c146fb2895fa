import { SegmentedControl, SimpleGrid } from '@mantine/core';
import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import type { Answer, Item } from '../answers.js';
import { callApi } from '../api.js';
import { formatNumber } from '../format.js';
import { TimeBars } from '../parts/charts.js';
import { Figure, Panel } from '../parts/layout.js';
import { Empty, Loaded } from '../parts/loaded.js';
import { LIVE, type OfCustomer } from './live.js';

const RANGES = {
  '30 minutes': { window: 'MINUTE', ms: 60_000, count: 30, label: [11, 16] },
  '24 hours': { window: 'HOUR', ms: 3_600_000, count: 24, label: [11, 16] },
  '30 days': { window: 'DAY', ms: 86_400_000, count: 30, label: [5, 10] },
} as const;
type Range = keyof typeof RANGES;

interface Series extends Pick<Item<'POST /v1/events/analytics'>, 'name' | 'total_usage'> {
  readonly points: { label: string; value: number }[];
}

export function Usage({ customerId }: OfCustomer): ReactNode {
  const [range, setRange] = useState<Range>('30 days');
  const usage = useQuery({
    queryKey: ['usage', customerId, range],
    queryFn: () => readUsage(customerId, range),
    refetchInterval: LIVE.everyMs,
  });
  const choice = (
    <SegmentedControl
      size="xs"
      data={Object.keys(RANGES)}
      value={range}
      onChange={(value) => setRange(value as Range)}
    />
  );
  return (
    <Panel title="Usage" actions={choice}>
      <Loaded query={usage}>
        {(series) =>
          series.length === 0 ? (
            <Empty>No meter has counted anything in the last {range}.</Empty>
          ) : (
            <SimpleGrid cols={{ base: 1, md: Math.min(2, series.length) }}>
              {[...series.entries()].map(([position, { name, total_usage, points }]) => (
                <div key={position}>
                  <Figure label={name} value={formatNumber(total_usage)} />
                  <TimeBars name={name} points={points} height={150} />
                </div>
              ))}
            </SimpleGrid>
          )
        }
      </Loaded>
    </Panel>
  );
}

/** The API leaves out empty windows, and a chart needs them all. */
async function readUsage(customerId: string, range: Range): Promise<Series[]> {
  const { window, ms, count, label } = RANGES[range];
  const end = (Math.floor(Date.now() / ms) + 1) * ms;
  const starts = Array.from({ length: count }, (_, index) => end - (count - index) * ms);
  const times = { start_time: starts[0], end_time: end, window_size: window, timezone: 'UTC' };
  const body = { customer_id: customerId, ...times };
  const { items } = await callApi<Answer<'POST /v1/events/analytics'>>('/v1/events/analytics', {
    body,
  });
  return items.map((item) => ({
    ...item,
    points: starts.map((start) => ({
      label: new Date(start).toISOString().slice(...label),
      value: Number(
        item.points.find(({ timestamp }) => Date.parse(timestamp) === start)?.usage ?? 0,
      ),
    })),
  }));
}
