import { Pagination, Table } from '@mantine/core';
import { type ReactNode, useState } from 'react';
import type { Page } from '../answers.js';
import { useApi, withQuery } from '../api.js';
import { Empty, Loaded } from './loaded.js';

const PAGE_SIZE = 20;

interface Layout<Item> {
  /** By heading. */
  readonly columns: Readonly<Record<string, (item: Item) => ReactNode>>;
  readonly empty: ReactNode;
}

export function Rows<Item>(props: Layout<Item> & { readonly items: readonly Item[] }): ReactNode {
  if (props.items.length === 0) return <Empty>{props.empty}</Empty>;
  const columns = Object.entries(props.columns);
  return (
    <Table.ScrollContainer minWidth={360} type="native">
      <Table style={{ fontVariantNumeric: 'tabular-nums' }}>
        <Table.Thead>
          <Table.Tr>
            {columns.map(([heading]) => (
              <Table.Th key={heading}>{heading}</Table.Th>
            ))}
          </Table.Tr>
        </Table.Thead>
        <Table.Tbody>
          {[...props.items.entries()].map(([position, item]) => (
            <Table.Tr key={position}>
              {columns.map(([heading, cell]) => (
                <Table.Td key={heading}>{cell(item)}</Table.Td>
              ))}
            </Table.Tr>
          ))}
        </Table.Tbody>
      </Table>
    </Table.ScrollContainer>
  );
}

/** A list route, a page at a time. With a `search` body it is posted. Key it by its filters. */
export function PagedRows<Item>({
  path,
  filters = {},
  search,
  everyMs,
  ...layout
}: Layout<Item> & {
  readonly path: string;
  readonly filters?: Record<string, string>;
  readonly search?: object;
  readonly everyMs?: number;
}): ReactNode {
  const [number, setNumber] = useState(1);
  const paging = { limit: PAGE_SIZE, offset: (number - 1) * PAGE_SIZE };
  const query = useApi<Page<Item>>(search ? path : withQuery(path, { ...filters, ...paging }), {
    body: search && { ...search, ...paging },
    everyMs,
  });
  return (
    <Loaded query={query}>
      {({ items, pagination }) => (
        <>
          <Rows items={items} {...layout} />
          <Pagination
            size="sm"
            value={number}
            onChange={setNumber}
            total={Math.ceil(pagination.total / PAGE_SIZE)}
            getControlProps={(control) => ({ 'aria-label': `${control} page` })}
            hideWithOnePage
          />
        </>
      )}
    </Loaded>
  );
}
