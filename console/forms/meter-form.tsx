import { NativeSelect, TextInput } from '@mantine/core';
import type { ReactNode } from 'react';
import { callApi } from '../api.js';
import { FormDialog, type Values } from './form-dialog.js';

const AGGREGATIONS = ['SUM', 'COUNT', 'MAX', 'AVG', 'LATEST', 'COUNT_UNIQUE', 'WEIGHTED_SUM'];

export function MeterForm(): ReactNode {
  const save = ({ type, field, ...meter }: Values, idempotencyKey: string): Promise<unknown> =>
    callApi('/v1/meters', { body: { ...meter, aggregation: { type, field } }, idempotencyKey });
  return (
    <FormDialog title="New meter" save={save}>
      <TextInput name="name" label="Name" required data-autofocus />
      <TextInput name="event_name" label="Event" description="The event_name to count" required />
      <NativeSelect name="type" label="Aggregation" data={AGGREGATIONS} />
      <TextInput name="field" label="Property" description="Not needed for COUNT" />
    </FormDialog>
  );
}
