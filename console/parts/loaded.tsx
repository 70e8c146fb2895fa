import { Alert, Button, Group, Skeleton, Text } from '@mantine/core';
import type { UseQueryResult } from '@tanstack/react-query';
import type { ReactNode } from 'react';

/** A failure takes the place of the data, so that an old figure is never taken for a live one. */
export function Loaded<Data>(props: {
  readonly query: UseQueryResult<Data>;
  readonly children: (data: Data) => ReactNode;
}): ReactNode {
  const { data, error, refetch } = props.query;
  if (error !== null) {
    return (
      <Alert color="red" title="This could not be loaded">
        <Group justify="space-between">
          {error.message}
          <Button size="xs" variant="default" onClick={() => refetch()}>
            Try again
          </Button>
        </Group>
      </Alert>
    );
  }
  if (data === undefined) return <Skeleton height={96} role="status" aria-label="Loading" />;
  return props.children(data);
}

export function Empty({ children }: { readonly children: ReactNode }): ReactNode {
  return (
    <Text c="dimmed" size="sm" ta="center" py="lg">
      {children}
    </Text>
  );
}
