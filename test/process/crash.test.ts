import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { openEmbeddedEngine } from '../../platform/clickhouse/embedded-engine.js';
import { createMeters, expectTablesToAgree, expectUsageToAgree } from '../faults/agreement.js';
import { RetryingClient } from '../faults/retrying-client.js';
import { SeededRandom } from '../faults/seeded-random.js';
import { Workload } from '../faults/workload.js';
import { createTemporaryFolder, removeFolder, seedPostgres } from '../support/data-folder.js';
import { eventually } from '../support/eventually.js';
import { launchProgram, PROGRAM_KEY, startProgram } from '../support/program.js';

const SEED = Number(process.env.FAULT_SEED ?? 1);
const KILLS = Number(process.env.FAULT_KILLS ?? 6);
const EVENTS = 200_000;
const EVENTS_PER_SECOND = 40_000;

test('kill -9 under retrying load loses no event and counts none twice', async () => {
  const folder = await createTemporaryFolder();
  await seedPostgres(folder);
  const variables = { METERLINE_DATA_DIR: folder, METERLINE_LOG_SEGMENT_MB: '1' };
  let program = await startProgram(variables);
  onTestFinished(async () => {
    await program.stop();
    await removeFolder(folder);
  });
  const meters = await createMeters(program);
  const random = new SeededRandom(SEED);
  const workload = new Workload(SEED);
  const gateway = { url: program.url };
  const client = new RetryingClient(workload, [gateway], PROGRAM_KEY);

  async function killAgainAndAgain() {
    for (let kills = 0; kills < KILLS; kills++) {
      const point = workload.total.events + 1 + random.below(60_000);
      await eventually(() => expect(workload.total.events).toBeGreaterThanOrEqual(point));
      await sleep(random.below(250));
      expect(await program.kill()).toBe('SIGKILL');
      if (kills % 3 === 1) {
        // Once more, in the midst of recovering.
        const starting = launchProgram(['serve'], { ...variables, METERLINE_PORT: '0' });
        await sleep(500 + random.below(1000));
        expect(await starting.kill()).toBe('SIGKILL');
      }
      program = await startProgram(variables);
      gateway.url = program.url;
    }
  }
  let isKilling = true;
  await Promise.all([
    killAgainAndAgain().finally(() => {
      isKilling = false;
    }),
    client.send(
      () => isKilling || workload.total.events < EVENTS,
      () => EVENTS_PER_SECOND,
    ),
  ]);

  expect(client.sent.repeats * 10).toBe(client.sent.events);
  expect(client.sent.retries).toBeGreaterThanOrEqual(KILLS);
  await expectUsageToAgree(program, meters, workload);
  expect(await program.stop()).toBe(0);
  const engine = await openEmbeddedEngine(path.join(folder, 'clickhouse'));
  const ask = async (sql: string) => (await engine.run(sql, 'TabSeparated', {})).toString();
  await expectTablesToAgree(ask, workload).finally(() => engine.close());
}, 600_000);
