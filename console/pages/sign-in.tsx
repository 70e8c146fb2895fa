import { Button, Center, Paper, PasswordInput, Stack, Title } from '@mantine/core';
import { useMutation } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { callApi, session } from '../api.js';

export function SignIn({ onSignedIn }: { readonly onSignedIn: () => void }): ReactNode {
  const [key, setKey] = useState('');
  const signIn = useMutation({
    async mutationFn(): Promise<void> {
      if (!/^[!-~]+$/.test(key)) throw new Error('A key has no spaces or accents');
      await callApi('/v1/meters?limit=1', { key });
      session.signIn(key);
      onSignedIn();
    },
  });
  return (
    <Center component="main" mih="90vh" p="md">
      <Paper
        component="form"
        withBorder
        p="xl"
        w={420}
        onSubmit={(event) => {
          event.preventDefault();
          signIn.mutate();
        }}
      >
        <Stack>
          <Title order={1} size="h2">
            Meterline
          </Title>
          <PasswordInput
            label="API key"
            description="An admin or read key. The first start prints one."
            value={key}
            onChange={({ target }) => setKey(target.value.trim())}
            error={signIn.error?.message}
            autoFocus
            required
          />
          <Button type="submit" loading={signIn.isPending}>
            Sign in
          </Button>
        </Stack>
      </Paper>
    </Center>
  );
}
