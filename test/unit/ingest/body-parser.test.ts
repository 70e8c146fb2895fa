import avro from 'avsc';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { type ParsedBody, parseBulkEvents, parseSingleEvent } from '../../../ingest/body-parser.js';
import { encodeFrame, FRAME_SCHEMA } from '../../../platform/frames/frame.js';

const NOW = Date.UTC(2025, 0, 1);
const frameType = avro.Type.forSchema(FRAME_SCHEMA);
const makeId = (index: number) => `made-${index}`;

/** Reads the events back with avsc, which shares no code with the encoder. */
function decoded({ events }: ParsedBody) {
  const header = { environmentId: 'env', receivedAt: NOW, eventCount: events.count };
  return frameType.fromBuffer(encodeFrame(header, events.writer.written()).subarray(3)).events;
}

function single(members: string) {
  const body = `{"event_name":"call","external_customer_id":"acme",${members}}`;
  return decoded(parseSingleEvent(Buffer.from(body), NOW, makeId))[0];
}

describe('timestamps', () => {
  const instant = Date.UTC(2024, 11, 10, 17, 36, 46);

  test.each([
    ['"2024-12-10T17:36:46Z"', instant],
    ['"2024-12-10T17:36:46.120Z"', instant + 120],
    ['"2024-12-10T17:36:46.123999999Z"', instant + 123],
    ['"2024-12-10T23:06:46+05:30"', instant],
    ['"2024-12-10T09:36:46.5-08:00"', instant + 500],
    ['"2024-12-10 17:36:46"', instant],
    ['"2024-12-10t17:36:46z"', instant],
    ['"2024-12-10"', Date.UTC(2024, 11, 10)],
    ['1733852206', instant],
    ['"1733852206"', instant],
    ['1733852206.25', instant + 250],
    ['1.733852206E9', instant],
    ['1733852206007', instant + 7],
    ['"2024-02-29T00:00:00Z"', Date.UTC(2024, 1, 29)],
    ['"2000-01-01T00:00:00Z"', Date.UTC(2000, 0, 1)],
    ['"2025-01-02T00:00:00Z"', Date.UTC(2025, 0, 2)],
    ['null', NOW],
  ])('%s is read', (json, expected) => {
    expect(single(`"timestamp":${json}`).timestamp).toBe(expected);
  });

  test.each([
    ['"2024-12-10junk"', /RFC 3339/],
    ['"2023-02-29T00:00:00Z"', /RFC 3339/],
    ['"2024-12-10T24:00:00Z"', /RFC 3339/],
    ['"2024-13-01"', /RFC 3339/],
    ['"10/12/2024"', /RFC 3339/],
    ['-5', /RFC 3339/],
    ['1e999999', /RFC 3339/],
    ['true', /RFC 3339/],
    ['"1999-12-31T23:59:59.999Z"', /before the year 2000/],
    ['2024', /before the year 2000/],
    ['"2025-01-02T00:00:00.001Z"', /24 hours ahead/],
  ])('%s is refused', (json, message) => {
    expect(() => single(`"timestamp":${json}`)).toThrow(message);
  });
});

test('a number given for an id is read as its text, digit for digit', () => {
  expect(single('"event_id":12345678901234567890123').event_id).toBe('12345678901234567890123');
});

test('properties are kept as they were written', () => {
  const properties = '{"tokens": 0.1000000000000000055511, "deep":{"a":[1e400]}}';
  expect(single(`"properties":${properties}`).properties).toBe(properties);
});

test('each limit is reached and not passed', () => {
  const nested = (levels: number) => `"properties":${'{"a":'.repeat(levels)}1${'}'.repeat(levels)}`;
  expect(single(`"event_id":"${'é'.repeat(128)}"`).event_id).toHaveLength(128);
  expect(() => single(`"event_id":"${'é'.repeat(128)}x"`)).toThrow(/event_id.*256 bytes/);
  expect(single(nested(16)).properties).toContain('1');
  expect(() => single(nested(17))).toThrow(/16 levels/);
  expect(() => single(nested(5000))).toThrow(/16 levels/);
  expect(single(`"properties":{"a":"${'x'.repeat(32_000)}"}`).properties).toHaveLength(32_008);
  expect(() => single(`"properties":{"a":"${'x'.repeat(32_768)}"}`)).toThrow(/32 KiB/);
});

test.each([
  ['"event_id":"a\\u0000b"', /event_id.*NUL/],
  ['"event_id":"\\ud800"', /event_id.*surrogate/],
  ['"event_id":{}', /event_id: must be a string/],
  ['"external_customer_id":" "', /external_customer_id: is required/],
  ['"properties":[]', /properties: must be a JSON object/],
  ['"properties":{"a":NaN}', /not valid JSON/],
])('%s is refused', (members, message) => {
  expect(() => single(members)).toThrow(message);
});

test('a bulk body keeps its valid events and names each fault of the others', () => {
  const events = [
    { event_name: 'call', external_customer_id: 'a', event_id: '1' },
    { event_id: '2', timestamp: 'soon' },
    7,
    { event_name: 'call', external_customer_id: 'b' },
  ];
  const parsed = parseBulkEvents(Buffer.from(JSON.stringify({ events })), NOW, makeId);
  expect(decoded(parsed).map((event) => event.event_id)).toEqual(['1', 'made-3']);
  expect(parsed.rejected.flatMap(({ problems }) => problems.map(({ path }) => path))).toEqual([
    'events[1].external_customer_id',
    'events[1].event_name',
    'events[1].timestamp',
    'events[2]',
  ]);
});

test('any valid bulk body comes out of its frame as JSON.parse reads it', () => {
  const name = fc
    .string({ unit: 'binary', minLength: 1, maxLength: 20 })
    .filter((text) => text === text.trim() && !text.includes('\0'));
  const event = fc.record({
    event_name: name,
    external_customer_id: name,
    event_id: name,
    source: name,
    timestamp: fc.integer({ min: Date.UTC(2000, 0, 1), max: NOW }),
    properties: fc.dictionary(name, fc.jsonValue({ maxDepth: 3 }), { noNullPrototype: true }),
  });
  const escapeAll = (json: string) =>
    json.replace(/[^ -~\n]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
  fc.assert(
    fc.property(fc.array(event, { minLength: 1, maxLength: 8 }), fc.boolean(), (sent, escaped) => {
      const events = sent.map((each) => ({ ...each, timestamp: new Date(each.timestamp) }));
      const json = JSON.stringify({ events }, null, escaped ? 1 : 0);
      const body = Buffer.from(escaped ? escapeAll(json) : json);
      const read = decoded(parseBulkEvents(body, NOW, makeId));
      expect(read.map((each) => ({ ...each, properties: JSON.parse(each.properties) }))).toEqual(
        JSON.parse(JSON.stringify(sent)),
      );
    }),
    { seed: 4, numRuns: 300 },
  );
});
