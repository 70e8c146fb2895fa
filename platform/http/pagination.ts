import { z } from 'zod';
import { choiceField, wholeNumberField } from './fields.js';

/** Spread into the query or body of a list route. */
export const pageFields = {
  limit: wholeNumberField(1, 1000).default(50),
  offset: wholeNumberField(0, 1_000_000_000).default(0),
  order: choiceField(['asc', 'desc']).default('desc'),
};

export interface PageRequest {
  readonly limit: number;
  readonly offset: number;
  readonly order: 'asc' | 'desc';
}

export interface Page<Item> {
  items: Item[];
  pagination: { total: number; limit: number; offset: number };
}

export function pageSchema<Item>(item: z.ZodType<Item>): z.ZodType<Page<Item>> {
  return z.object({
    items: z.array(item),
    pagination: z.object({
      total: z.int(),
      limit: z.int(),
      offset: z.int().describe('The offset of the next page, as Flexprice gives it'),
    }),
  });
}

export function toPage<Item>(items: Item[], total: number, request: PageRequest): Page<Item> {
  const { limit, offset } = request;
  return { items, pagination: { total, limit, offset: offset + limit } };
}
