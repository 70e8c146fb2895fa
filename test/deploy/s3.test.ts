import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { bucketFallback, Meterline as Client } from '../../sdk/index.js';
import { freePort, LOOPBACK } from '../servers/ports.js';
import { S3_CREDENTIALS, type S3Server, startS3 } from '../servers/s3.js';
import { isolateFromAws } from '../support/aws.js';
import { createTemporaryFolder, removeFolder } from '../support/data-folder.js';
import { eventually } from '../support/eventually.js';
import { fixtures } from '../support/fixtures.js';
import { type Meterline, startMeterline } from '../support/meterline.js';
import { runProgram } from '../support/program.js';

const Bucket = 'usage';

let folder: string;
let s3: S3Server;
let meterline: Meterline;
let meter: { id: string; event_name: string };
beforeAll(async () => {
  isolateFromAws(S3_CREDENTIALS);
  folder = await createTemporaryFolder();
  s3 = await startS3(folder, Bucket);
  // By name, since the AWS SDK puts the bucket in the path by itself where it is given an address.
  vi.stubEnv('AWS_ENDPOINT_URL_S3', `http://localhost:${s3.port}`);
  vi.stubEnv('AWS_ENDPOINT_URL', `http://${LOOPBACK}:${await freePort()}`);
  const variables = {
    AWS_ENDPOINT_URL_S3: `http://localhost:${s3.port}`,
    METERLINE_EXPORT_TO: 's3://usage/hourly',
    METERLINE_EXPORT_FORMAT: 'jsonl',
  };
  meterline = await startMeterline({ variables, repeatJobs: false });
  meter = await fixtures(meterline).meter();
  await fixtures(meterline).send({ external_id: 'café' }, meter, [1, 2, 4]);
  await usageOf('café');
});
afterAll(async () => {
  await Promise.all([meterline?.stop(), s3?.stop()]);
  await removeFolder(folder);
});

async function usageOf(external_customer_id: string) {
  const query = { meter_id: meter.id, external_customer_id };
  return (await meterline.post('/v1/events/usage/meter?max_age=0', query)).value;
}

async function objectsUnder(Prefix: string) {
  const { Contents = [] } = await s3.client.listObjectsV2({ Bucket, Prefix });
  const read = async ({ Key }) =>
    (await s3.client.getObject({ Bucket, Key })).Body.transformToString();
  return Promise.all(Contents.map(read));
}

async function expectExportUnder(prefix: string) {
  const [file, ...others] = await objectsUnder(prefix);
  const events = file
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const rows = events.map((event) => `${event.external_customer_id} ${event.properties.value}`);
  expect([rows.sort(), others]).toEqual([['café 1', 'café 2', 'café 4'], []]);
}

const runExport = (target: string, variables = {}) =>
  runProgram(['export', '--format', 'jsonl', '--customer', 'café', '--to', target], {
    METERLINE_URL: meterline.url,
    METERLINE_API_KEY: meterline.key,
    ...variables,
  });

test('the hourly export goes to AWS_ENDPOINT_URL_S3', async () => {
  await meterline.runJob('export');
  await expectExportUnder('hourly/');
});

test('the command prefers AWS_ENDPOINT_URL_S3 to AWS_ENDPOINT_URL, and takes either', async () => {
  const general = { AWS_ENDPOINT_URL_S3: '', AWS_ENDPOINT_URL: `http://localhost:${s3.port}` };
  const runs = await Promise.all([
    runExport('s3://usage/a b+é/'),
    runExport('s3://usage/general', { ...general, AWS_REGION: 'eu-west-1' }),
  ]);
  expect(runs).toMatchObject([{ status: 0 }, { status: 0 }]);
  await expectExportUnder('a b+é/');
  await expectExportUnder('general/');
});

test('a wrong secret, or a store that is down, fails the command with the reason', async () => {
  const down = { AWS_ENDPOINT_URL_S3: `http://localhost:${await freePort()}` };
  const runs = await Promise.all([
    runExport('s3://usage/refused', { AWS_SECRET_ACCESS_KEY: 'wrong' }),
    runExport('s3://usage/refused', down),
  ]);
  expect(runs).toMatchObject([
    { status: 1, stderr: expect.stringMatching(/Cannot export to s3:.*signature/) },
    { status: 1, stderr: expect.stringMatching(/Cannot export to s3:.*ECONNREFUSED/) },
  ]);
  expect(await objectsUnder('refused')).toEqual([]);
});

test("the SDK's events wait out an outage in the bucket, and are then counted once", async () => {
  const options = {
    apiKey: meterline.key,
    batchSize: 2,
    eventRetries: 0,
    retries: 0,
    onWarning() {},
  };
  const fallback = bucketFallback({ bucket: Bucket });
  const cutOff = new Client({
    ...options,
    fallback,
    url: `http://${LOOPBACK}:${await freePort()}`,
  });
  for (const value of [1, 2, 4, 8, 16]) {
    cutOff.track({
      event_name: meter.event_name,
      external_customer_id: 'acme',
      properties: { value },
    });
  }
  expect(await cutOff.close({ timeoutMs: 60_000 })).toEqual({
    accepted: 0,
    deferred: 5,
    dropped: 0,
  });
  expect(await objectsUnder('meterline-fallback/')).toHaveLength(3);
  expect(await fallback.load('absent')).toBeUndefined();

  for (const client of [1, 2].map(() => new Client({ ...options, fallback, url: meterline.url }))) {
    onTestFinished(async () => void (await client.close()));
  }
  await eventually(async () => expect(await objectsUnder('meterline-fallback/')).toEqual([]));
  expect(await usageOf('acme')).toBe(31);
});
