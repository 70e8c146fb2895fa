import { Alert, Button, Code, Group, Modal, SegmentedControl, Stack } from '@mantine/core';
import { useMutation, useQueryClient } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import type { Item } from '../answers.js';
import { callApi } from '../api.js';
import { formatTime } from '../format.js';
import { PageTitle, Panel, State } from '../parts/layout.js';
import { PagedRows, Rows } from '../parts/rows.js';

type Delivery = Item<'GET /v1/webhook-deliveries'>;

const STATUSES = ['all', 'pending', 'delivered', 'failed'];

export function Webhooks(): ReactNode {
  const [status, setStatus] = useState('all');
  const [opened, open] = useState<Delivery>();
  const queries = useQueryClient();
  const replay = useMutation({
    mutationFn: (id: string) => callApi(`/v1/webhook-deliveries/${id}/replay`, { body: {} }),
    onSuccess: () => queries.invalidateQueries(),
  });
  return (
    <>
      <PageTitle title="Webhooks" />
      <Panel title="Endpoints">
        <PagedRows<Item<'GET /v1/webhook-endpoints'>>
          path="/v1/webhook-endpoints"
          empty={
            <>
              No endpoints yet. Add one with <Code>POST /v1/webhook-endpoints</Code>.
            </>
          }
          columns={{
            URL: (endpoint) => endpoint.url,
            Events: (endpoint) => endpoint.event_types.join(', ') || 'All',
            Status: (endpoint) => <State value={endpoint.enabled ? 'enabled' : 'disabled'} />,
          }}
        />
      </Panel>
      <Panel
        title="Deliveries"
        actions={<SegmentedControl size="xs" data={STATUSES} value={status} onChange={setStatus} />}
      >
        {replay.error && <Alert color="red">{replay.error.message}</Alert>}
        <PagedRows<Delivery>
          key={status}
          path="/v1/webhook-deliveries"
          filters={status === 'all' ? {} : { status }}
          everyMs={3000}
          empty="No deliveries."
          columns={{
            'Time (UTC)': (delivery) => formatTime(delivery.created_at),
            Event: (delivery) => delivery.event_type,
            Status: (delivery) => <State value={delivery.status} />,
            Attempts: (delivery) => delivery.attempts.length,
            Actions: (delivery) => (
              <Group gap="xs" wrap="nowrap">
                <Button size="compact-xs" variant="default" onClick={() => open(delivery)}>
                  Details
                </Button>
                <Button
                  size="compact-xs"
                  variant="light"
                  onClick={() => replay.mutate(delivery.id)}
                >
                  Replay
                </Button>
              </Group>
            ),
          }}
        />
      </Panel>
      <Modal
        opened={opened !== undefined}
        onClose={() => open(undefined)}
        title={opened?.event_type}
        size="xl"
        closeButtonProps={{ 'aria-label': 'Close' }}
      >
        <Stack>
          <Rows
            items={opened?.attempts ?? []}
            empty="Not yet attempted."
            columns={{
              'Time (UTC)': (attempt) => formatTime(attempt.at),
              Answer: (attempt) => attempt.status_code ?? 'None',
              Detail: (attempt) => attempt.detail,
            }}
          />
          <Code block>{JSON.stringify(opened?.payload, null, 2)}</Code>
        </Stack>
      </Modal>
    </>
  );
}
