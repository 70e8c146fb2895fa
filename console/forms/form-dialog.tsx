import { Alert, Button, Group, Modal, Stack } from '@mantine/core';
import { randomId, useDisclosure } from '@mantine/hooks';
import { useMutation, useQueryClient } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';

/** The form's fields by name. An empty one is absent. */
export type Values = Readonly<Record<string, string | undefined>>;

interface Props {
  readonly title: string;
  readonly children: ReactNode;
  /** `idempotencyKey` stays the same until the dialog closes, so a second try cannot act twice. */
  save(values: Values, idempotencyKey: string): Promise<unknown>;
}

/** A button that opens a form. */
export function FormDialog(props: Props): ReactNode {
  const [isOpen, { open, close }] = useDisclosure();
  return (
    <>
      <Button size="xs" onClick={open}>
        {props.title}
      </Button>
      <Modal
        opened={isOpen}
        onClose={close}
        title={props.title}
        size="lg"
        closeButtonProps={{ 'aria-label': 'Close' }}
      >
        <Form {...props} close={close} />
      </Modal>
    </>
  );
}

function Form({ children, save, close }: Props & { close(): void }): ReactNode {
  const [idempotencyKey] = useState(() => randomId(`console-${Date.now()}-`));
  const queries = useQueryClient();
  const saving = useMutation({
    mutationFn(form: FormData): Promise<unknown> {
      const values = [...form].map(([name, value]) => [name, String(value).trim() || undefined]);
      return save(Object.fromEntries(values), idempotencyKey);
    },
    onSuccess(): void {
      close();
      queries.invalidateQueries();
    },
  });
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        saving.mutate(new FormData(event.currentTarget));
      }}
    >
      <Stack>
        {children}
        {saving.error && <Alert color="red">{saving.error.message}</Alert>}
        <Group justify="end">
          <Button variant="default" onClick={close}>
            Cancel
          </Button>
          <Button type="submit" loading={saving.isPending}>
            Save
          </Button>
        </Group>
      </Stack>
    </form>
  );
}
