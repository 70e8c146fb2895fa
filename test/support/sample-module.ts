import { z } from 'zod';
import { ApiError, unavailable } from '../../core/errors.js';
import { decimalField, listField, nameField } from '../../platform/http/fields.js';
import { rawRoute, readRoute, writeRoute } from '../../platform/http/route.js';
import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';

const about = (operationId: string) => ({ operationId, summary: operationId, tag: 'Samples' });

/** Routes of each kind that show what the platform handed them, in place of the real domains. */
export function sampleModule() {
  const held: (() => void)[] = [];
  const wire = ({ database }: Platform): Module[] => [
    {
      services: [
        {
          name: 'notes',
          start: async () =>
            void (await database.query('CREATE TABLE IF NOT EXISTS notes (text text)')),
          stop: async () => {},
        },
      ],
      routes: [
        rawRoute({
          ...about('measure'),
          method: 'POST',
          path: '/v1/measure',
          scope: 'ingest',
          headers: ['x-note'],
          handle: ({ body, headers, queryString }) => ({
            status: 202,
            body: JSON.stringify({
              bytes: body.length,
              end: `${body.subarray(-4)}`,
              headers,
              queryString,
            }),
          }),
        }),
        rawRoute({
          ...about('hold'),
          method: 'POST',
          path: '/v1/hold',
          scope: 'ingest',
          handle: () =>
            new Promise((resolve) => held.push(() => resolve({ status: 204, body: '' }))),
        }),
        readRoute({
          ...about('getThing'),
          method: 'GET',
          path: '/v1/things/{id}',
          aliases: [{ method: 'POST', path: '/v1/things/{id}/get' }],
          scope: 'read',
          freshness: true,
          query: z.object({ tags: listField(nameField).optional() }),
          handle: async ({ params, query, maxAgeSeconds }) => ({
            ...params,
            ...query,
            maxAgeSeconds,
          }),
        }),
        readRoute({
          ...about('fail'),
          method: 'GET',
          path: '/v1/things/fail',
          scope: 'read',
          query: z.object({ how: z.string() }),
          async handle({ query }) {
            throw query.how === 'store' ? unavailable('A store') : new Error('a private detail');
          },
        }),
        writeRoute({
          ...about('addNote'),
          method: 'POST',
          path: '/v1/notes',
          scope: 'admin',
          status: 201,
          body: z.object({
            text: z.string(),
            amount: decimalField.optional(),
            lines: z.array(z.object({ count: z.int() })).optional(),
            refuse: z.boolean().default(false),
          }),
          async handle({ body, transaction }) {
            await transaction.query('INSERT INTO notes VALUES ($1)', [body.text]);
            if (body.refuse) throw new ApiError('invalid_operation', 'Refused');
            return { amount: body.amount, nonce: Math.random() };
          },
        }),
      ],
    },
  ];
  return { wire, held };
}
