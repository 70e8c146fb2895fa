import { Button, Fieldset, Group, NativeSelect, Stack, TextInput } from '@mantine/core';
import { type ReactNode, useState } from 'react';
import type { Meter, Page, Plan } from '../answers.js';
import { callApi, useApi } from '../api.js';
import { Loaded } from '../parts/loaded.js';
import { FormDialog, type Values } from './form-dialog.js';

const PERIODS = ['MONTHLY', 'DAILY', 'WEEKLY', 'QUARTERLY', 'HALF_YEARLY', 'ANNUAL'];
const MODELS = [
  { value: 'FLAT_FEE', label: 'Per unit' },
  { value: 'PACKAGE', label: 'Per package' },
  { value: 'SLAB', label: 'Tiers, each at its price' },
  { value: 'VOLUME', label: 'Tiers, all at the last price' },
];

const upTo = (count: number): number[] => [...Array(count).keys()];

export function PlanForm(): ReactNode {
  return (
    <FormDialog title="New plan" save={savePlan}>
      <TextInput name="name" label="Name" required data-autofocus />
      <Group grow>
        <TextInput name="currency" label="Currency" defaultValue="usd" required />
        <NativeSelect name="billing_period" label="Billing period" data={PERIODS} />
      </Group>
      <Prices />
    </FormDialog>
  );
}

function Prices(): ReactNode {
  const [count, setCount] = useState(1);
  return (
    <Loaded query={useApi<Page<Meter>>('/v1/meters?limit=1000')}>
      {({ items }) => (
        <>
          {upTo(count).map((index) => (
            <PriceFields key={index} index={index} meters={items} />
          ))}
          <Counter thing="price" count={count} onChange={setCount} />
        </>
      )}
    </Loaded>
  );
}

function PriceFields({ index, meters }: { index: number; meters: readonly Meter[] }): ReactNode {
  const [model, setModel] = useState('FLAT_FEE');
  const [tiers, setTiers] = useState(2);
  const choices = meters.map(({ id, name }) => ({ value: id, label: name }));
  return (
    <Fieldset legend={`Price ${index + 1}`}>
      <Stack gap="xs">
        <Group grow>
          <NativeSelect
            name={`${index}.meter_id`}
            label="For"
            data={[{ value: '', label: 'A fixed fee, in advance' }, ...choices]}
          />
          <NativeSelect
            name={`${index}.model`}
            label="Model"
            data={MODELS}
            onChange={({ target }) => setModel(target.value)}
          />
        </Group>
        {model === 'SLAB' || model === 'VOLUME' ? (
          <>
            {upTo(tiers).map((tier) => (
              <Group key={tier} grow>
                <TextInput
                  name={`${index}.${tier}.up_to`}
                  label={`Tier ${tier + 1} up to`}
                  placeholder={tier === tiers - 1 ? 'No bound' : ''}
                  disabled={tier === tiers - 1}
                  required={tier < tiers - 1}
                />
                <TextInput
                  name={`${index}.${tier}.unit_amount`}
                  label={`Tier ${tier + 1} price`}
                  required
                />
              </Group>
            ))}
            <Counter thing="tier" count={tiers} onChange={setTiers} />
          </>
        ) : (
          <Group grow>
            <TextInput name={`${index}.amount`} label="Amount" inputMode="decimal" required />
            {model === 'PACKAGE' && (
              <TextInput name={`${index}.divide_by`} label="Units in a package" required />
            )}
          </Group>
        )}
      </Stack>
    </Fieldset>
  );
}

function Counter(props: {
  thing: string;
  count: number;
  onChange(count: number): void;
}): ReactNode {
  const { thing, count, onChange } = props;
  return (
    <Group gap="xs">
      <Button size="compact-sm" variant="light" onClick={() => onChange(count + 1)}>
        Add a {thing}
      </Button>
      {count > 1 && (
        <Button size="compact-sm" variant="subtle" onClick={() => onChange(count - 1)}>
          Remove the last {thing}
        </Button>
      )}
    </Group>
  );
}

async function savePlan(values: Values): Promise<void> {
  const countOf = (pattern: RegExp): number[] =>
    upTo(Object.keys(values).filter((name) => pattern.test(name)).length);
  const { id } = await callApi<Plan>('/v1/plans', { body: { name: values.name } });
  const items = countOf(/\.model$/).map((index) => {
    const own = (name: string): string | undefined => values[`${index}.${name}`];
    const tiers = countOf(new RegExp(`^${index}\\.\\d+\\.unit_amount$`)).map((tier) => ({
      up_to: own(`${tier}.up_to`),
      unit_amount: own(`${tier}.unit_amount`),
    }));
    return {
      plan_id: id,
      currency: values.currency,
      billing_period: values.billing_period,
      meter_id: own('meter_id'),
      invoice_cadence: own('meter_id') ? 'ARREAR' : 'ADVANCE',
      transform_quantity: own('divide_by') && { divide_by: own('divide_by') },
      ...(tiers.length > 0
        ? { billing_model: 'TIERED', tier_mode: own('model'), tiers }
        : { billing_model: own('model'), amount: own('amount') }),
    };
  });
  try {
    await callApi('/v1/prices/bulk', { body: { items } });
  } catch (error) {
    // A plan without its prices would be free.
    await callApi(`/v1/plans/${id}`, { method: 'DELETE' });
    throw error;
  }
}
