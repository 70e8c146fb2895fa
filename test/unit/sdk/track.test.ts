import { mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { bucketFallback, folderFallback, Meterline } from '../../../sdk/index.js';
import { silence, startLoopbackServer } from '../../support/loopback-server.js';

const DOWN = { status: 503, body: { code: 'service_unavailable', message: 'The log is down' } };
const event = (event_id?) => ({ event_name: 'call', external_customer_id: 'acme', event_id });
const idsOf = (request) => JSON.parse(request.body).events.map((each) => each.event_id);
const numbered = (count) => Array.from({ length: count }, (_, index) => `e${index}`);

/** A gateway that fails as `fault` says, and a client of it. */
async function setUp(options = {}, fault = (_request, _count): unknown => undefined) {
  const stored = [];
  const server = await startLoopbackServer((request, count) => {
    const failure = fault(request, count);
    if (failure) return failure;
    stored.push(...idsOf(request));
    return { status: 202, body: { accepted: idsOf(request).length, rejected: [] } };
  });
  const [dropped, warnings] = [[], []];
  const client = new Meterline({
    url: server.url,
    apiKey: 'key',
    retryDelayMs: 1,
    onDrop: (events) => dropped.push(...events),
    onWarning: (warning) => warnings.push(warning.message),
    ...options,
  });
  onTestFinished(async () => void (await client.close({ timeoutMs: 1 })));
  return { client, requests: server.requests, stored, dropped, warnings };
}

async function temporaryFolder() {
  const folder = await mkdtemp(path.join(tmpdir(), 'meterline-sdk-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  return folder;
}

test('2,500 events travel as three gzipped batches', async () => {
  const { client, requests, stored } = await setUp();
  for (const id of numbered(2500)) client.track(event(id));
  expect(await client.flush()).toEqual({ accepted: 2500, deferred: 0, dropped: 0 });
  expect(requests.map((request) => idsOf(request).length).sort()).toEqual([1000, 1000, 500]);
  expect(requests[0].headers).toMatchObject({ 'content-encoding': 'gzip', 'x-api-key': 'key' });
  expect(stored.sort()).toEqual(numbered(2500).sort());
});

test('a batch that never fills is sent without a flush', async () => {
  const { client, stored } = await setUp();
  const id = client.track(event());
  await expect.poll(() => stored, { timeout: 30_000 }).toEqual([id]);
});

test('the id, the time and the properties are fixed at the call, through retries', async () => {
  const { client, requests } = await setUp({}, (_request, count) => count < 3 && DOWN);
  const properties = { tokens: 12345678901234567890n, ratio: Number.NaN };
  const before = Date.now();
  const id = client.track({ ...event(''), properties });
  const after = Date.now();
  properties.tokens = 0n;
  await client.flush();
  expect(requests.map((request) => request.body)).toEqual(Array(3).fill(requests[0].body));
  const [sent] = JSON.parse(requests[0].body).events;
  expect(id).toHaveLength(36);
  expect(sent.event_id).toBe(id);
  expect(sent.properties).toEqual({ tokens: '12345678901234567890', ratio: 'NaN' });
  expect(Date.parse(sent.timestamp)).toSatisfy((at) => at >= before && at <= after);
});

test('a retry waits for Retry-After', async () => {
  const busy = { status: 429, headers: { 'retry-after': '1' } };
  const { client, requests } = await setUp({}, (_request, count) => count === 1 && busy);
  await client.trackAndWait(event());
  expect(requests[1].at - requests[0].at).toBeGreaterThan(990);
});

test('an attempt that gets no answer is made again', async () => {
  const options = { timeoutMs: 300, eventRetries: 100 };
  const { client } = await setUp(options, (_request, count) => count === 1 && silence);
  expect(await client.trackAndWait(event('a'))).toEqual({ eventId: 'a', outcome: 'accepted' });
});

test('concurrent awaited events share a request', async () => {
  const { client, requests } = await setUp({ flushIntervalMs: 3_600_000 });
  await Promise.all(numbered(50).map((id) => client.trackAndWait(event(id))));
  expect(requests.map(idsOf)).toEqual([numbered(50)]);
});

test("batches are halved to fit a proxy's size limit", async () => {
  const tooLarge = { status: 413, body: '<html>Too large</html>' };
  const { client, stored } = await setUp({}, (request) => idsOf(request).length > 3 && tooLarge);
  for (const id of numbered(10)) client.track(event(id));
  await client.flush();
  expect(stored).toEqual(numbered(10));
});

describe('the caller hears of every loss', () => {
  test.each([
    ['retries run out', DOWN, 'service_unavailable', 3],
    ['the key is wrong', { status: 401, body: { code: 'unauthorized' } }, 'unauthorized', 1],
    ['something else answers 200', { body: '<html>Welcome</html>' }, 'bad_response', 1],
    ['it is redirected', { status: 307, headers: { location: '/elsewhere' } }, 'bad_response', 1],
  ])('when %s', async (_name, answer, code, attempts) => {
    const { client, dropped, requests } = await setUp({ eventRetries: 2 }, () => answer);
    client.track(event('tracked'));
    await expect(client.trackAndWait(event('awaited'))).rejects.toMatchObject({ code });
    expect(await client.flush()).toEqual({ accepted: 0, deferred: 0, dropped: 2 });
    expect(dropped).toMatchObject([{ event: event('tracked'), error: { code } }]);
    expect(requests).toHaveLength(attempts);
  });

  test('when the queue is full, and when the client closes', async () => {
    const { client, dropped } = await setUp({ maxQueuedEvents: 3 }, () => silence);
    for (const id of numbered(4)) client.track(event(id));
    await client.close({ timeoutMs: 20 });
    client.track(event('late'));
    await client.flush();
    expect(dropped.map(({ event, error }) => `${event.event_id} ${error.code}`)).toEqual([
      'e3 queue_full',
      'e0 closed',
      'e1 closed',
      'e2 closed',
      'late closed',
    ]);
  });

  test('when an event cannot be written, and the listener throws', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    const onDrop = vi.fn(() => Promise.reject(new Error('broken listener')));
    const { client, stored } = await setUp({ onDrop });
    const circular = { self: {} };
    circular.self = circular;
    client.track({ ...event('circular'), properties: circular });
    client.track({ ...event('large'), properties: { text: 'é'.repeat(17_000) } });
    client.track(event('fine'));
    expect(await client.flush()).toEqual({ accepted: 1, deferred: 0, dropped: 2 });
    expect(stored).toEqual(['fine']);
    expect(onDrop).toHaveBeenCalledOnce();
  });

  test('when the fallback fails too', async () => {
    const file = path.join(await temporaryFolder(), 'file');
    await writeFile(file, '');
    const { client } = await setUp({ fallback: folderFallback(file), eventRetries: 0 }, () => DOWN);
    await expect(client.trackAndWait(event())).rejects.toMatchObject({ code: 'fallback_failed' });
  });
});

/** Enough of S3 for the four calls, with two keys to a page. */
async function startBucket() {
  const objects = new Map<string, string>();
  const { url } = await startLoopbackServer(({ method, url, body, headers }) => {
    if (!headers.authorization.startsWith('AWS4-HMAC-SHA256 Credential=id/'))
      return { status: 403 };
    const { pathname, searchParams } = new URL(url, 'http://127.0.0.1');
    const key = pathname.slice('/usage/'.length);
    if (method === 'PUT') objects.set(key, body);
    if (method === 'DELETE') objects.delete(key);
    if (method !== 'GET') return {};
    if (key !== '') return { body: objects.get(key) };
    const keys = [...objects.keys()]
      .filter((name) => name.startsWith(searchParams.get('prefix')))
      .filter((name) => name > (searchParams.get('continuation-token') ?? ''))
      .sort();
    const page = keys.slice(0, 2).map((name) => `<Contents><Key>${name}</Key></Contents>`);
    if (keys.length > 2) page.push(`<NextContinuationToken>${keys[1]}</NextContinuationToken>`);
    return { body: `<ListBucketResult>${page.join('')}</ListBucketResult>` };
  });
  const credentials = { accessKeyId: 'id', secretAccessKey: 'secret' };
  const fallback = bucketFallback({ bucket: 'usage', endpoint: url, credentials });
  return { fallback, names: async () => [...objects.keys()] };
}

async function startFolder() {
  const folder = path.join(await temporaryFolder(), 'made', 'later');
  return { fallback: folderFallback(folder), names: () => readdir(folder) };
}

describe.each([
  ['folder', startFolder],
  ['bucket', startBucket],
])('a %s fallback', (_kind, start) => {
  test('keeps events through an outage, for the next process to send', async () => {
    const { fallback, names } = await start();
    const first = await setUp({ fallback, eventRetries: 1, retries: 0, batchSize: 2 }, () => DOWN);
    await first.client.drain();
    for (const id of numbered(9)) first.client.track(event(id));
    expect(await first.client.close()).toEqual({ accepted: 0, deferred: 9, dropped: 0 });
    expect(first.warnings).toEqual(['Events are going to the fallback. The log is down']);
    await expect(first.client.drain()).rejects.toMatchObject({ status: 503 });
    expect(await names()).toHaveLength(5);

    await fallback.save('notes.txt', 'not a batch');
    const second = await setUp({ fallback });
    await expect.poll(names, { timeout: 30_000 }).toEqual([expect.stringContaining('notes.txt')]);
    expect(second.stored.sort()).toEqual(numbered(9));
  });
});

test('while the server hangs, a small queue overflows into the fallback and loses nothing', async () => {
  const { fallback } = await startFolder();
  let hanging = true;
  const options = { fallback, maxQueuedEvents: 4, batchSize: 1, concurrency: 1 };
  const { client } = await setUp(options, () => hanging && silence);
  await client.drain();
  client.track(event('e0'));
  for (const id of numbered(20).slice(1)) {
    expect((await client.trackAndWait(event(id))).outcome).toBe('deferred');
  }
  expect(await client.close({ timeoutMs: 1 })).toEqual({ accepted: 0, deferred: 20, dropped: 0 });
  hanging = false;
  const next = await setUp({ fallback });
  expect(await next.client.drain()).toBe(20);
  expect(next.stored.sort()).toEqual(numbered(20).sort());
});

test('a bad option is refused at once', () => {
  expect(() => new Meterline({ apiKey: ' ' })).toThrow('METERLINE_API_KEY');
  expect(() => new Meterline({ apiKey: 'k', url: 'localhost:8080' })).toThrow('http://');
  expect(() => new Meterline({ apiKey: 'k', batchSize: 1001 })).toThrow('from 1 to 1000');
});
