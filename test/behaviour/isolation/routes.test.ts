import { createConfig, lintFromString } from '@redocly/openapi-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startLoopbackServer } from '../../support/loopback-server.js';
import { type Json, type Meterline, startMeterline } from '../../support/meterline.js';
import { buildWorld, type World } from './world.js';

let meterline: Meterline;
let document: Json;
let operations: { method: string; path: string; name: string; declared: Json }[];
beforeAll(async () => {
  const variables = { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' };
  meterline = await startMeterline({ now: '2025-01-01', repeatJobs: false, variables });
  document = await meterline.get('/openapi.json');
  operations = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([lower, declared]) => {
      const method = lower.toUpperCase();
      return { method, path, name: `${method} ${path}`, declared };
    }),
  );
});
afterAll(() => meterline.stop());

/** For the required fields that name no record. */
const VALUES: Record<string, unknown> = {
  name: 'Name',
  currency: 'usd',
  base_currency: 'usd',
  billing_period: 'MONTHLY',
  billing_model: 'FLAT_FEE',
  start_date: '2025-01-01',
  reason: 'OTHER',
  quantity: 1,
  credits: 1,
  amount: 1,
  filters: [],
  payment_status: 'SUCCEEDED',
  aggregation_type: 'COUNT',
  prices: [{ amount: 1 }],
};
/** What a body needs beyond that, so that a refusal is never one of its form alone. */
const EXTRAS: Record<string, object> = {
  topUpWallet: { credits_to_add: 1 },
  debitWallet: { credits: 1 },
  createSubscription: { customer_id: undefined },
  createPrice: { amount: 1, entity_type: 'PLAN', entity_id: undefined },
  createWallet: { customer_id: undefined, currency: 'eur' },
  createContract: { customer_id: undefined, plan_id: undefined },
  previewUnsavedContract: { customer_id: undefined, plan_id: undefined },
  createCheckoutSession: { customer_id: undefined, plan_id: undefined },
  createContractFromPlan: { customer_id: undefined },
  createEntitlement: { plan_id: undefined },
  createInvoice: { customer_id: undefined, subtotal: 1 },
  createReservation: { feature: undefined },
};

function inputsOf({ declared }: (typeof operations)[number]) {
  const resolve = (schema: Json): Json =>
    schema?.$ref ? resolve(document.components.schemas[schema.$ref.split('/').at(-1)]) : schema;
  const body = resolve(declared.requestBody?.content['application/json'].schema);
  const query = declared.parameters.filter((each) => each.in === 'query');
  const extras = EXTRAS[declared['x-alias-of'] ?? declared.operationId] ?? {};
  const fields: string[] = body
    ? Object.keys(body.properties ?? {})
    : query.map(({ name }) => name);
  const required: string[] = [
    ...(body?.required ?? query.filter((each) => each.required).map(({ name }) => name)),
    ...Object.keys(extras),
  ];
  return { hasBody: body !== undefined, fields, required, extras };
}

function referenceOf(world: World, field: string) {
  const one = world.references[field.replace(/s$/, '')];
  return world.references[field] ?? (one && [one]);
}

/** As `caller`, on the records of `owner`, with `more` added to the fields that are required. */
function call(operation: (typeof operations)[number], caller: World, owner: World, more = {}) {
  const { hasBody, required, extras } = inputsOf(operation);
  const given = required.map((name) => [
    name,
    extras[name] ?? referenceOf(caller, name) ?? VALUES[name],
  ]);
  const input = { ...Object.fromEntries(given), ...more };
  const query = hasBody ? '' : `?${new URLSearchParams(input)}`;
  const path = owner.fill(operation.path) + query;
  return caller.api.request(operation.method, path, hasBody ? input : undefined);
}

test('the OpenAPI document passes the Redocly linter', async () => {
  const config = await createConfig({ extends: ['recommended'] });
  const problems = await lintFromString({ source: JSON.stringify(document), config });
  const errors = problems.filter(({ severity }) => severity === 'error');
  expect(errors.map(({ message, location }) => `${location[0].pointer}: ${message}`)).toEqual([]);
  expect(operations.length).toBeGreaterThan(200);
});

test('every route needs a key, and no key exceeds its scope', async () => {
  const keys = { read: await meterline.newKey('read'), ingest: await meterline.newKey('ingest') };
  for (const { method, path, name, declared } of operations) {
    const url = path.replace(/\{\w+\}/g, 'none');
    expect(
      (await meterline.request(method, url, undefined, { 'x-api-key': '' })).status,
      name,
    ).toBe(401);
    for (const [scope, key] of Object.entries(keys)) {
      const { status } = await key.request(method, url);
      expect(status === 403, `${name} with a ${scope} key`).toBe(declared['x-scope'] !== scope);
    }
  }
  const ingestible = operations.filter(({ declared }) => declared['x-scope'] === 'ingest');
  expect(ingestible.map(({ name }) => name).sort()).toEqual([
    'POST /v1/cloudevents',
    'POST /v1/events',
    'POST /v1/events/bulk',
    'POST /v1/reservations',
    'POST /v1/reservations/{id}/commit',
    'POST /v1/reservations/{id}/release',
  ]);
});

test("no route reads or changes another environment's data, and read routes change nothing", async () => {
  const { url } = await startLoopbackServer();
  const [home, away] = [await meterline.newEnvironment(), await meterline.newEnvironment()];
  const owner = await buildWorld(home, 'confidential', url);
  const other = await buildWorld(away, 'ordinary', url);
  const secrets = [owner.word, home.environmentId];
  const { database } = meterline.platform;
  /** Every row that names the environment, but for those that background services keep. */
  async function ownersRows() {
    const tables = await database.query<{ name: string }>(
      `SELECT tablename AS name FROM pg_tables WHERE schemaname = 'public'
       AND tablename !~ '^(webhook_(deliveries|lanes|messages)|alert_)' ORDER BY 1`,
    );
    const rows = [];
    for (const { name } of tables) {
      const sql = `SELECT t::text AS row FROM ${name} t WHERE t::text ~ $1 ORDER BY 1`;
      const ids = [
        home.environmentId,
        owner.references.customer_id,
        owner.references.subscription_id,
      ];
      rows.push(await database.query(sql, [ids.join('|')]));
    }
    const query = {
      meter_id: owner.references.meter_id,
      start_time: '2025-01-01',
      end_time: '2025-02-01',
    };
    return [rows, (await home.post('/v1/events/usage/meter?max_age=0', query)).value];
  }
  await meterline.runJob('meter-backfill');
  const before = await ownersRows();
  expect(before[1]).toBe(7);

  const faults: string[] = [];
  for (const operation of operations.filter(({ declared }) => declared['x-scope'] === 'read')) {
    const { status, bytes } = await call(operation, owner, owner);
    const isOwnRecord = operation.method === 'GET' && operation.path.includes('{');
    const isFixedLine = operation.path.includes('{line_id}');
    if (status >= 500 || (isOwnRecord && !isFixedLine && status !== 200)) {
      faults.push(`${operation.name} answers its owner ${bytes}`);
    }
  }
  for (const operation of operations) {
    const check = ({ status, bytes }: Json, how: string, mustMiss = false) => {
      const leaks = secrets.some((secret) => bytes.includes(secret));
      if (leaks || status >= 500 || (mustMiss && status !== 404)) {
        faults.push(`${operation.name} ${how}: ${status} ${bytes.subarray(0, 200)}`);
      }
    };
    const namesRecord = operation.path.includes('{');
    check(await call(operation, other, owner), "on the owner's record", namesRecord);
    for (const field of inputsOf(operation).fields.filter((name) => referenceOf(owner, name))) {
      const foreign = { [field]: referenceOf(owner, field) };
      check(await call(operation, other, other, foreign), `with the owner's ${field}`);
    }
  }
  expect(faults).toEqual([]);
  expect(await ownersRows()).toEqual(before);
});
