import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { askClickHouse } from '../servers/clickhouse.js';
import type { Servers } from '../servers/servers.js';
import { eventually } from '../support/eventually.js';
import { PROGRAM_KEY, runProgram } from '../support/program.js';
import { expectTablesToAgree, expectUsageToAgree } from './agreement.js';
import { type Installation, startInstallation } from './installation.js';
import { RetryingClient } from './retrying-client.js';
import { SeededRandom } from './seeded-random.js';
import { Workload } from './workload.js';

const SEED = Number(process.env.FAULT_SEED ?? 1);
const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 1);
const EVENTS_PER_FAULT = Number(process.env.FAULT_EVENTS ?? 4000);
/** A fault's share of events is spread over this long. A trickle follows until the fault is over. */
const LOAD_SECONDS = 1 + EVENTS_PER_FAULT / 20_000;
const TRICKLE_PER_SECOND = 3000;
const FAULT_DEADLINE_MS = 300_000;

export interface Scene extends Installation {
  readonly random: SeededRandom;
  readonly client: RetryingClient;
}

/** Each does its harm under load, checks how the outage looks from outside, and mends it. */
export type Faults = Record<string, (scene: Scene) => Promise<void>>;

/** Declares a test for each fault in each round, in seeded order, all on one installation. */
export function runFaults(log: 'kafka' | 'local', servers: () => Servers, faults: Faults) {
  const random = new SeededRandom(SEED);
  const workload = new Workload(SEED);
  const names = Array.from({ length: ROUNDS }, () => random.shuffle(Object.keys(faults))).flat();
  let scene: Scene;

  beforeAll(async () => {
    const installation = await startInstallation(servers(), log);
    const client = new RetryingClient(workload, installation.gateways, PROGRAM_KEY);
    scene = { ...installation, random, client };
  }, FAULT_DEADLINE_MS);

  afterAll(async () => {
    await scene?.stop();
    console.log(`Seed ${SEED}, ${log} log: ${workload.total.events} events`, scene?.client.sent);
  });

  for (const [index, name] of names.entries()) {
    test(`${index + 1}: ${name}`, { timeout: 2 * FAULT_DEADLINE_MS }, async ({ onTestFailed }) => {
      onTestFailed(() => {
        for (const { process } of scene.copies) console.log(process.name, process.logTail(12));
      });
      await injectUnderLoad(scene, faults[name]);
      const stopped = scene.copies.filter(({ process }) => process.pid === undefined);
      expect(
        stopped.map(({ process }) => process.name),
        'copies that died',
      ).toEqual([]);
      await expectUsageToAgree(random.pick(scene.gateways).api, scene.meters, workload);
      const { CLICKHOUSE_URL } = scene.variables;
      await expectTablesToAgree((sql) => askClickHouse(CLICKHOUSE_URL, sql), workload);
      const verified = await runProgram(['verify'], scene.variables);
      expect(verified.status, verified.stdout + verified.stderr).toBe(0);
    });
  }
}

async function injectUnderLoad(scene: Scene, fault: Faults[string]) {
  const { client, random } = scene;
  const { total } = client.workload;
  const goal = total.events + EVENTS_PER_FAULT;
  const deadline = Date.now() + FAULT_DEADLINE_MS;
  let isOver = false;
  const load = client.send(
    () => Date.now() < deadline && !(isOver && total.events >= goal),
    () => (total.events < goal ? EVENTS_PER_FAULT / LOAD_SECONDS : TRICKLE_PER_SECOND),
  );
  const harm = async () => {
    await sleep(random.below(LOAD_SECONDS * 500));
    await fault(scene);
  };
  const harming = harm().finally(() => {
    isOver = true;
  });
  await Promise.all([harming, load]);
}

/** Resolves when the load has had more events acknowledged. */
export function ingestionGoesOn({ client }: Scene) {
  const before = client.workload.total.events;
  return eventually(() => expect(client.workload.total.events).toBeGreaterThan(before + 1000));
}
