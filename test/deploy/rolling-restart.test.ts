import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../servers/ports.js';
import { type Servers, startServers } from '../servers/servers.js';
import { createClusterStores } from '../support/cluster.js';
import { createTemporaryFolder, removeFolder } from '../support/data-folder.js';
import { eventually } from '../support/eventually.js';
import { fixtures } from '../support/fixtures.js';
import { PROGRAM_KEY, type Program, startProgram } from '../support/program.js';
import { startNginx } from './nginx.js';

const CLIENTS = 16;
const TRANSPORTS = ['auto', 'node'];

let servers: Servers;
beforeAll(async () => {
  servers = await startServers();
});
afterAll(() => servers?.stop());

test('under load, a gateway on each transport restarts in turn, and no request fails or counts twice', async () => {
  const stores = await createClusterStores(servers.variables);
  const folder = await createTemporaryFolder();
  const started: Program[] = [];
  onTestFinished(async () => {
    await Promise.all(started.map((program) => program.kill()));
    await removeFolder(folder);
  });
  async function start(variables: Record<string, string>) {
    const program = await startProgram({
      ...stores.variables,
      METERLINE_DATA_DIR: folder,
      ...variables,
    });
    started.push(program);
    return program;
  }
  const ports = [await freePort(), await freePort()];
  const startGateway = (index: number) =>
    start({
      METERLINE_ROLES: 'api',
      METERLINE_PORT: `${ports[index]}`,
      METERLINE_HTTP_TRANSPORT: TRANSPORTS[index],
    });
  const [, ...gateways] = await Promise.all([
    start({ METERLINE_ROLES: 'aggregator' }),
    startGateway(0),
    startGateway(1),
  ]);
  const meter = await fixtures(gateways[0]).meter();
  const nginx = await startNginx(ports);
  onTestFinished(() => nginx.stop());

  // Without an id or a key, an event may not be sent twice, and would count twice if it were.
  const event = {
    event_name: meter.event_name,
    external_customer_id: 'acme',
    properties: { value: 1 },
  };
  const request = { body: JSON.stringify(event), headers: { 'x-api-key': PROGRAM_KEY } };
  const failures: string[] = [];
  let [accepted, loading] = [0, true];
  onTestFinished(() => {
    loading = false;
  });
  const clients = Array.from({ length: CLIENTS }, async () => {
    while (loading && failures.length === 0) {
      const { status, bytes } = await nginx.ask('/v1/events', request);
      if (status === 202) accepted += 1;
      else failures.push(`${status} ${bytes}\n${nginx.log()}`);
    }
  });
  const served = (gateway: Program) =>
    eventually(async () => {
      const counted = /operation="ingestEvent",status="202"} \d{3}/;
      if (failures.length === 0) expect(await gateway.get('/metrics')).toMatch(counted);
    });

  for (const index of [0, 1]) {
    await Promise.all(gateways.map(served));
    expect(await gateways[index].stop()).toBe(0);
    gateways[index] = await startGateway(index);
  }
  await served(gateways[1]);
  loading = false;
  await Promise.all(clients);
  expect(failures).toEqual([]);
  const query = { meter_id: meter.id, external_customer_id: 'acme' };
  const usage = await eventually(() => gateways[0].post('/v1/events/usage/meter?max_age=0', query));
  expect(usage.value).toBe(accepted);
});
