import { readdir, rm } from 'node:fs/promises';
import path from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type KafkaServer, startKafka, withKafkaAdmin } from '../servers/kafka.js';
import { makeServerFolder } from '../servers/servers.js';
import { eventually } from '../support/eventually.js';
import { createLogInstallation, frames, holdLeases, readTexts } from './log-installation.js';

const UNAVAILABLE = { status: 503, retryAfterSeconds: 1 };
let folder: string;
let kafka: KafkaServer;

beforeAll(async () => {
  folder = await makeServerFolder();
  kafka = await startKafka(folder);
}, 300_000);

afterAll(async () => {
  await kafka?.process.stop();
  await rm(folder, { recursive: true });
});

test('with Kafka killed, appends fail or go to the spool, which drains by itself', async () => {
  const { open, folder } = await createLogInstallation({ KAFKA_BROKERS: kafka.address });
  const spoolFolder = path.join(folder, 'spool');
  const spooling = { METERLINE_SPOOL_DIR: spoolFolder, METERLINE_SPOOL_MAX_MB: '2' };
  const plain = await open();
  const first = await open(spooling);
  await expect(open(spooling)).rejects.toThrow('Another Meterline is using the folder');
  const held = await holdLeases(plain);
  await first.append(frames(0, 'before'));

  await kafka.process.kill();
  await expect(plain.append(frames(0, 'refused'))).rejects.toMatchObject(UNAVAILABLE);
  await expect(plain.read(0, 0, 1000)).rejects.toMatchObject(UNAVAILABLE);
  await first.append([...frames(0, 'spooled'), ...frames(1, 'also spooled')]);
  await first.close();
  const restarted = await open(spooling);
  const large = ['a', 'b', 'c'].map((letter) => letter.repeat(800_000));
  for (const text of large) await restarted.append(frames(1, text));
  await expect(restarted.append(frames(1, 'no room'))).rejects.toMatchObject(UNAVAILABLE);
  await restarted.close();

  // The topic alone is not the whole log while a spool holds frames, and every process knows.
  await kafka.process.start();
  await eventually(() => plain.append(frames(0, 'after')));
  await expect(plain.endOffsets()).rejects.toThrow('Complete usage is unavailable');
  expect(await plain.writtenOffsets()).toEqual([2, 0]);
  await open(spooling);
  await eventually(async () => expect(await plain.endOffsets()).toEqual([3, 4]));
  expect(await readTexts(plain, 0)).toEqual(['before', 'after', 'spooled']);
  expect((await readTexts(plain, 1)).map((text) => text.length)).toEqual([12, 8e5, 8e5, 8e5]);
  await eventually(async () => expect(await (await held.of(0)).read(2, 99, 0)).toHaveLength(1));
  await eventually(async () =>
    expect((await readdir(spoolFolder)).filter((name) => /segment$/.test(name))).toHaveLength(1),
  );
}, 300_000);

test('with Kafka frozen, appends time out and leases end; both come back with it', async () => {
  const { open } = await createLogInstallation({ KAFKA_BROKERS: kafka.address });
  await open();
  const log = await open({
    METERLINE_KAFKA_TIMEOUT_MS: '1500',
    METERLINE_KAFKA_SESSION_MS: '2000',
  });
  const held = await holdLeases(log);
  await held.of(0);
  kafka.process.freeze();
  try {
    await expect(log.append(frames(0, 'in doubt'))).rejects.toMatchObject(UNAVAILABLE);
    await eventually(() => expect(held.partitions()).toEqual([]));
  } finally {
    kafka.process.thaw();
  }
  await eventually(() => log.append(frames(1, 'after')));
  await eventually(async () => expect(await (await held.of(1)).read(0, 99, 0)).not.toEqual([]));
});

test("with three brokers, a leader's death loses no acknowledged frame", async () => {
  const others = await Promise.all([kafka.addBroker(2), kafka.addBroker(3)]);
  onTestFinished(async () => void (await Promise.all(others.map(({ process }) => process.stop()))));
  const { open, topic } = await createLogInstallation({
    KAFKA_BROKERS: [...others, kafka].map(({ address }) => address).join(),
    METERLINE_KAFKA_PARTITIONS: '3',
  });
  const describe = () =>
    withKafkaAdmin(kafka.address, async (admin) => ({
      ...(await admin.describeCluster()),
      ...(await admin.fetchTopicMetadata()).topics.find(({ name }) => name === topic),
    }));
  await eventually(async () => expect((await describe()).brokers).toHaveLength(3));
  const log = await open();
  const led = (await describe()).partitions.find(({ leader }) => leader === 2);
  expect(led.replicas).toHaveLength(3);

  const texts = Array.from({ length: 40 }, (_, index) => `frame ${index}`);
  for (const text of texts) {
    const appended = eventually(() => log.append(frames(led.partitionId, text)));
    if (text === 'frame 20') await others[0].process.kill();
    await appended;
  }
  expect([...new Set(await eventually(() => readTexts(log, led.partitionId)))]).toEqual(texts);
}, 300_000);
