import { Alert, Anchor, Button, Code, Drawer, Group, Stack, Text, TextInput } from '@mantine/core';
import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import type { Answer } from '../answers.js';
import { fetchApi, useApi, withQuery } from '../api.js';
import { formatNumber, formatTime } from '../format.js';
import { PageTitle, Panel, State } from '../parts/layout.js';
import { Loaded } from '../parts/loaded.js';
import { Rows } from '../parts/rows.js';

type StoredEvent = EventPage['events'][number];
type EventPage = Answer<'GET /v1/events'>;

const FILTERS = {
  external_customer_id: 'Customer',
  event_name: 'Event name',
  event_id: 'Event id',
  start_time: 'From (default: a week ago)',
};

export function Events(): ReactNode {
  const [filters, setFilters] = useState<Record<string, string>>({});
  const [opened, open] = useState<StoredEvent>();
  const page = useApi<EventPage>(withQuery('/v1/events', { ...filters, page_size: 20 }));
  return (
    <>
      <PageTitle title="Events" />
      <form
        onSubmit={(event) => {
          event.preventDefault();
          const given = [...new FormData(event.currentTarget)];
          setFilters(
            Object.fromEntries(given.map(([name, value]) => [name, String(value).trim()])),
          );
          page.refetch();
        }}
      >
        <Group align="end">
          {Object.entries(FILTERS).map(([name, label]) => (
            <TextInput key={name} name={name} label={label} />
          ))}
          <Button type="submit">Search</Button>
        </Group>
      </form>
      <Panel title="Latest first">
        <Loaded query={page}>
          {({ events, has_more, iter_last_key = '' }) => (
            <>
              <Rows
                items={events}
                empty="No events match."
                columns={{
                  'Time (UTC)': (event) => formatTime(event.timestamp),
                  Id: (event) => (
                    <Anchor component="button" size="sm" onClick={() => open(event)}>
                      {event.id}
                    </Anchor>
                  ),
                  Name: (event) => event.event_name,
                  Customer: (event) => event.external_customer_id,
                  Outcome: ({ meters }) => {
                    const best = meters.find(({ outcome }) => outcome === 'counted') ?? meters[0];
                    return <State value={best?.outcome ?? 'no_meter'} />;
                  },
                }}
              />
              {has_more && (
                <Button variant="default" onClick={() => setFilters({ ...filters, iter_last_key })}>
                  Older
                </Button>
              )}
            </>
          )}
        </Loaded>
      </Panel>
      <Drawer
        opened={opened !== undefined}
        onClose={() => open(undefined)}
        title="What counted this event"
        position="right"
        size="lg"
        closeButtonProps={{ 'aria-label': 'Close' }}
      >
        {opened && <Explanation event={opened} />}
      </Drawer>
    </>
  );
}

type Lookup = Answer<'GET /v1/events/lookup'>;

/** A number that a float would change is shown as it was sent, where the browser tells its text. */
function keepDigits(_key: string, value: unknown, context?: { source?: string }): unknown {
  const source = typeof value === 'number' ? context?.source : undefined;
  return source === undefined || source === String(value) ? value : source;
}

function Explanation({ event }: { readonly event: StoredEvent }): ReactNode {
  const { id, event_name, external_customer_id } = event;
  const path = withQuery('/v1/events/lookup', { id, event_name, external_customer_id });
  const lookup = useQuery({
    queryKey: [path],
    queryFn: async (): Promise<Lookup> =>
      JSON.parse(await (await fetchApi(path)).text(), keepDigits),
  });
  return (
    <Loaded query={lookup}>
      {({ reason, event: { meters, ...fields } }) => (
        <Stack>
          {reason && <Alert color="orange">{reason}</Alert>}
          <Rows
            items={meters}
            empty="No meter has this event's name."
            columns={{
              Meter: (meter) => meter.name,
              Outcome: (meter) => <State value={meter.outcome} />,
              Quantity: (meter) => meter.quantity && formatNumber(meter.quantity),
              Reason: (meter) => meter.reason,
            }}
          />
          <Text fw={600}>As stored</Text>
          <Code block>{JSON.stringify(fields, null, 2)}</Code>
        </Stack>
      )}
    </Loaded>
  );
}
