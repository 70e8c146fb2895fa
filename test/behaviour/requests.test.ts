import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DAY_MS } from '../../core/clock.js';
import { type Meterline, startMeterline } from '../support/meterline.js';
import { sampleModule } from '../support/sample-module.js';

let meterline: Meterline;
beforeAll(async () => {
  meterline = await startMeterline({ wire: sampleModule().wire, now: '2025-01-01T00:00:00Z' });
});
afterAll(() => meterline?.stop());

const addNote = (body: unknown, key?: string) =>
  meterline.request('POST', '/v1/notes', body, key ? { 'idempotency-key': key } : {});
const countNotes = async (text: string) =>
  (await meterline.platform.database.query('SELECT FROM notes WHERE text = $1', [text])).length;

describe('validation', () => {
  test('names every bad field by its path', async () => {
    const { status, body } = await addNote({
      amount: 'ten',
      lines: [{ count: 1 }, { count: 'x' }],
    });
    expect(status).toBe(400);
    expect(body.errors.map(({ path }: { path: string }) => path)).toEqual([
      'text',
      'amount',
      'lines[1].count',
    ]);
    expect(body.message).toContain('text: is required');
  });

  test('keeps every digit of a JSON number', async () => {
    const { body } = await addNote('{"text":"a","amount":12345678901234567.000000000001}');
    expect(body.amount).toBe('12345678901234567.000000000001');
  });

  test('takes null for a field left out, and a byte-order mark', async () => {
    expect((await addNote('\ufeff{"text":"a","amount":null,"refuse":null}')).status).toBe(201);
    expect((await addNote({ text: null })).body.message).toBe('text: is required');
  });

  test.each([
    ['{"text":', 'not valid JSON'],
    ['[]', 'must be an object'],
    ['{"text":"a\\u0000"}', 'text: must not hold NUL'],
    ['{"text":"\\ud800"}', 'text: must not hold NUL or half'],
    ['{"__proto__":{"text":"a"}}', '__proto__'],
    [`{"text":"a","x":${'['.repeat(16)}${']'.repeat(16)}}`, '16 levels'],
    ['['.repeat(100_000), '16 levels'],
    [Buffer.from('{"text":"\xe9"}', 'latin1'), 'UTF-8'],
  ])('refuses bad body %#', async (body, words) => {
    expect(await addNote(body)).toMatchObject({
      status: 400,
      body: { message: expect.stringContaining(words) },
    });
  });
});

describe('an idempotency key', () => {
  test('gives twenty simultaneous requests one effect and one answer', async () => {
    const answers = await Promise.all(
      Array.from({ length: 20 }, () => addNote({ text: 'race' }, 'race')),
    );
    expect(new Set(answers.map(({ status, bytes }) => `${status} ${bytes}`)).size).toBe(1);
    expect(answers.filter(({ headers }) => headers.has('idempotent-replayed'))).toHaveLength(19);
    expect(await countNotes('race')).toBe(1);
  });

  test('may be a header or a field, whatever the order of the members', async () => {
    const first = await addNote({ text: 'same', amount: 1 }, 'same');
    const second = await addNote({ idempotency_key: 'same', amount: 1, text: 'same' });
    expect([second.status, second.body]).toEqual([201, first.body]);
    expect((await addNote({ text: 'same', amount: 2 }, 'same')).body.code).toBe(
      'idempotency_conflict',
    );
    expect((await addNote({ text: 'same' }, 'k'.repeat(257))).status).toBe(400);
    expect(await countNotes('same')).toBe(1);
  });

  test('is left unused by a request that fails, which changes nothing', async () => {
    expect((await addNote({ text: 'failed', refuse: true }, 'failed')).status).toBe(400);
    expect(await countNotes('failed')).toBe(0);
    expect((await addNote({ text: 'failed' }, 'failed')).status).toBe(201);
  });

  test('belongs to one environment', async () => {
    await addNote({ text: 'apart' }, 'apart');
    await (await meterline.newEnvironment()).post('/v1/notes', {
      text: 'apart',
      idempotency_key: 'apart',
    });
    expect(await countNotes('apart')).toBe(2);
  });

  test('is kept for 35 days', async () => {
    const countAfter = async (days: number) => {
      meterline.clock.advance(days * DAY_MS);
      await meterline.runJob('prune-idempotency-keys');
      await addNote({ text: 'old' }, 'old');
      return countNotes('old');
    };
    expect([await countAfter(0), await countAfter(34), await countAfter(2)]).toEqual([1, 1, 2]);
  });
});

describe('keys', () => {
  test('work from their creation to their revocation, within their scope', async () => {
    const reader = await meterline.newKey('read');
    expect((await reader.request('GET', '/v1/things/a')).status).toBe(200);
    expect((await reader.request('POST', '/v1/measure')).status).toBe(403);
    await meterline.delete(`/v1/api-keys/${reader.keyId}`);
    expect((await reader.request('GET', '/v1/things/a')).status).toBe(401);
    const { items } = await meterline.get('/v1/api-keys');
    expect(items).toContainEqual(
      expect.objectContaining({ id: reader.keyId, revoked_at: expect.any(String) }),
    );
  });

  test('are stored nowhere in the clear, even for an idempotent repeat', async () => {
    const request = { scope: 'ingest', idempotency_key: 'secret' };
    const { secret } = await meterline.post('/v1/api-keys', request);
    expect((await meterline.post('/v1/api-keys', request)).secret).toBe(secret);
    const other = await meterline.newKey('admin');
    expect((await other.request('POST', '/v1/api-keys', request)).status).toBe(409);
    const rows = await meterline.platform.database.query(
      'SELECT k::text FROM api_keys k UNION ALL SELECT r::text FROM idempotent_requests r',
    );
    expect(JSON.stringify([rows, await meterline.get('/v1/api-keys')])).not.toContain(secret);
  });

  test('of another environment see and revoke only their own, and create no environment', async () => {
    const { keyId } = await meterline.newKey('read');
    const staging = await meterline.newEnvironment('staging');
    expect((await staging.request('DELETE', `/v1/api-keys/${keyId}`)).status).toBe(404);
    expect((await staging.get('/v1/api-keys')).items).toHaveLength(1);
    expect((await staging.get('/v1/environments')).items).toMatchObject([{ name: 'staging' }]);
    expect((await staging.request('POST', '/v1/environments', { name: 'more' })).status).toBe(403);
    expect((await meterline.request('POST', '/v1/environments', { name: 'staging' })).status).toBe(
      409,
    );
  });

  test('keep to their own rate limit, second by second', async () => {
    const { secret } = await meterline.post('/v1/api-keys', {
      scope: 'ingest',
      requests_per_second: 3,
    });
    const send = () => meterline.request('POST', '/v1/measure', 'body', { 'x-api-key': secret });
    const answers = await Promise.all([send(), send(), send(), send(), send()]);
    expect(
      answers
        .map(({ status, body, headers }) => `${status} ${body.end ?? headers.get('retry-after')}`)
        .sort(),
    ).toEqual(['202 body', '202 body', '202 body', '429 1', '429 1']);
    expect((await meterline.request('POST', '/v1/measure')).status).toBe(202);
    meterline.clock.advance(1000);
    expect((await send()).status).toBe(202);
  });
});
