import { Badge, Group, Paper, Stack, Text, Title } from '@mantine/core';
import type { ReactNode } from 'react';
import { inWords } from '../format.js';

interface Titled {
  readonly title: string;
  readonly actions?: ReactNode;
}

export function PageTitle({ title, actions }: Titled): ReactNode {
  return (
    <Group justify="space-between">
      <Title order={1} size="h2" style={{ overflowWrap: 'anywhere' }}>
        {title}
      </Title>
      <Group gap="xs">{actions}</Group>
    </Group>
  );
}

export function Panel(props: Titled & { readonly children: ReactNode }): ReactNode {
  return (
    <Paper component="section" aria-label={props.title} withBorder p="md" miw={0}>
      <Stack gap="sm">
        <Group justify="space-between">
          <Title order={2} size="h5">
            {props.title}
          </Title>
          {props.actions}
        </Group>
        {props.children}
      </Stack>
    </Paper>
  );
}

export function Figure(props: { readonly label: string; readonly value: string }): ReactNode {
  return (
    <div>
      <Text size="xs" c="dimmed">
        {props.label}
      </Text>
      <Text fw={650} fz={22}>
        {props.value}
      </Text>
    </div>
  );
}

const COLORS: readonly (readonly [string, RegExp])[] = [
  ['teal', /^(ok|active|paid|counted|processed|delivered|enabled)$/],
  ['red', /^(in_alarm|failed|unusable_value|missing_value|out_of_range|disabled)$/],
  ['orange', /^(warning|pending|paused|partially_paid|backfilling|processing|frozen)$/],
  ['indigo', /^(info|approved|trialing)$/],
];

export function State({ value }: { readonly value: string }): ReactNode {
  const color = COLORS.find(([, states]) => states.test(value))?.[0] ?? 'gray';
  return (
    <Badge variant="light" color={color} miw="max-content">
      {inWords(value)}
    </Badge>
  );
}
