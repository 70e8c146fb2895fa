import { Accordion, Anchor, Badge, Code, Group, Stack, Text, TextInput } from '@mantine/core';
import { type ReactNode, useState } from 'react';
import { useApi } from '../api.js';
import { PageTitle, Panel } from '../parts/layout.js';
import { Empty, Loaded } from '../parts/loaded.js';
import { Rows } from '../parts/rows.js';
import { type Field, fieldsOf, type OpenApi, type Operation } from './openapi-fields.js';

export function ApiReference(): ReactNode {
  const document = useApi<OpenApi>('/openapi.json');
  const [text, setText] = useState('');
  return (
    <>
      <PageTitle
        title="API reference"
        actions={<Anchor href="./openapi.json">openapi.json</Anchor>}
      />
      <TextInput
        aria-label="Search the routes"
        placeholder="Search the routes"
        onChange={({ target }) => setText(target.value.trim().toLowerCase())}
      />
      <Loaded query={document}>{(api) => <Routes api={api} text={text} />}</Loaded>
    </>
  );
}

function Routes({ api, text }: { readonly api: OpenApi; readonly text: string }): ReactNode {
  const [opened, open] = useState<string | null>(null);
  const routes = Object.entries(api.paths)
    .flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => ({ method, path, operation })),
    )
    .filter(({ path, operation }) => `${path} ${operation.summary}`.toLowerCase().includes(text))
    .filter(({ operation }) => text !== '' || operation['x-alias-of'] === undefined);
  if (routes.length === 0) return <Empty>No route matches.</Empty>;
  return [...new Set(routes.flatMap(({ operation }) => operation.tags))].sort().map((tag) => (
    <Panel key={tag} title={tag}>
      <Accordion value={opened} onChange={open} transitionDuration={0}>
        {routes
          .filter(({ operation }) => operation.tags.includes(tag))
          .map(({ method, path, operation }) => (
            <Accordion.Item key={operation.operationId} value={operation.operationId}>
              <Accordion.Control>
                <Group gap="sm">
                  <Badge w={72} variant="light" color={method === 'get' ? 'teal' : 'indigo'}>
                    {method}
                  </Badge>
                  <Code>{path}</Code>
                  <Text size="sm">{operation.summary}</Text>
                </Group>
              </Accordion.Control>
              <Accordion.Panel>
                {opened === operation.operationId && <Details api={api} operation={operation} />}
              </Accordion.Panel>
            </Accordion.Item>
          ))}
      </Accordion>
    </Panel>
  ));
}

function Details({ api, operation }: { api: OpenApi; operation: Operation }): ReactNode {
  const [status, answer] = Object.entries(operation.responses)[0] ?? [];
  const sections: Record<string, Field[]> = {
    Parameter: operation.parameters.map((parameter) => ({
      ...parameter,
      type: `in ${parameter.in}`,
    })),
    'Body field': fieldsOf(api, operation.requestBody?.content['application/json']?.schema),
    [`Answer ${status}`]: fieldsOf(api, answer?.content?.['application/json']?.schema),
  };
  return (
    <Stack>
      <Text size="sm">
        {operation.description} Scope: {operation['x-scope']}.
      </Text>
      {Object.entries(sections)
        .filter(([, fields]) => fields.length > 0)
        .map(([heading, fields]) => (
          <Rows
            key={heading}
            items={fields}
            empty=""
            columns={{
              [heading]: (field) => <Code>{field.name}</Code>,
              Type: (field) => `${field.type}${field.required ? ', required' : ''}`,
              Notes: (field) => field.description,
            }}
          />
        ))}
    </Stack>
  );
}
