import { Code, SimpleGrid } from '@mantine/core';
import type { ReactNode } from 'react';
import type { Answer, Item } from '../answers.js';
import { useApi } from '../api.js';
import { formatNumber, formatTime } from '../format.js';
import { TimeBars } from '../parts/charts.js';
import { Figure, PageTitle, Panel } from '../parts/layout.js';
import { Empty, Loaded } from '../parts/loaded.js';
import { PagedRows } from '../parts/rows.js';

const RATE_SECONDS = 5;

type Pipeline = Answer<'GET /v1/pipeline'>;
type DeadLetter = Item<'GET /v1/dead-letters'>;

export function Overview(): ReactNode {
  const pipeline = useApi<Pipeline>('/v1/pipeline', { everyMs: 2000 });
  return (
    <>
      <PageTitle title="Overview" />
      <Panel title="Throughput">
        <Loaded query={pipeline}>{(status) => <Throughput {...status} />}</Loaded>
      </Panel>
      <Panel title="Dead letters">
        <PagedRows<DeadLetter>
          path="/v1/dead-letters"
          everyMs={10_000}
          empty="None. Every record of the log could be processed."
          columns={{
            'Time (UTC)': (letter) => formatTime(letter.created_at),
            Partition: (letter) => letter.partition,
            Offset: (letter) => letter.offset,
            Reason: (letter) => letter.reason,
          }}
        />
      </Panel>
    </>
  );
}

function Throughput({ arrivals, lag_seconds, dead_letters }: Pipeline): ReactNode {
  const total = (seconds: number): number =>
    arrivals.slice(-seconds).reduce((sum, { events }) => sum + events, 0);
  const points = arrivals.map(({ second, events }) => ({
    label: second.slice(11, 19),
    value: events,
  }));
  return (
    <>
      <SimpleGrid cols={{ base: 2, sm: 4 }}>
        <Figure label="Events a second" value={formatNumber(total(RATE_SECONDS) / RATE_SECONDS)} />
        <Figure label="In the last minute" value={formatNumber(total(arrivals.length))} />
        <Figure label="Lag" value={`${Math.max(0, lag_seconds).toFixed(1)} s`} />
        <Figure label="Dead letters" value={formatNumber(dead_letters)} />
      </SimpleGrid>
      {total(arrivals.length) > 0 ? (
        <TimeBars name="Events" points={points} height={260} />
      ) : (
        <Empty>
          No events in the last minute. Send one to <Code>POST /v1/events</Code>.
        </Empty>
      )}
    </>
  );
}
