import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { DAY_MS } from '../../../core/clock.js';
import { EventCursor } from '../../../platform/frames/event-cursor.js';
import { decodeFrameHeader } from '../../../platform/frames/frame.js';
import { SegmentLog } from '../../../platform/log/local/segment-log.js';

// Written from the layouts, not by Meterline. Users hold such files, so these bytes never change.
const SEGMENT_HEADER =
  '4d54524c4f470100000102030405060708090a0b0c0d0e0f070000000000007c291f9401deadbeefe1eef88c';
const RECORD_HEADER = 'deadbeef3b00000007000000000000000000735adb06';
const FRAME =
  '4d4c0116656e765f64656661756c74e8f7cbf283650002' +
  '0861636d650863616c6c06c3a93180f0cbf2836506776562147b226e223a312e35307d00';
const NEW_YEAR = Date.UTC(2025, 0, 1);

test('a segment and a frame of version 1 open whole', async () => {
  const directory = await mkdtemp(join(tmpdir(), 'meterline-log-'));
  const file = join(directory, '0000000000000007.segment');
  await writeFile(file, SEGMENT_HEADER + RECORD_HEADER + FRAME, 'hex');
  const log = await SegmentLog.open({
    directory,
    segmentBytes: 1 << 20,
    retentionMs: DAY_MS,
    retentionBytes: 1 << 30,
    skipDamaged: false,
    clock: { now: () => NEW_YEAR },
    logger: pino({ level: 'silent' }),
  });
  onTestFinished(() => log.close().then(() => rm(directory, { recursive: true })));
  expect([log.id, log.startOffset, log.endOffset]).toEqual([
    '000102030405060708090a0b0c0d0e0f',
    7,
    8,
  ]);

  const [{ bytes }] = await log.read(7, 1000, 0);
  const header = decodeFrameHeader(bytes);
  expect(header).toMatchObject({
    environmentId: 'env_default',
    receivedAt: NEW_YEAR + 500,
    eventCount: 1,
  });
  const event = new EventCursor(bytes);
  event.moveTo(header.eventsStart);
  expect(event.identity()).toEqual({
    externalCustomerId: 'acme',
    eventName: 'call',
    eventId: 'é1',
  });
  expect(event.timestamp).toBe(NEW_YEAR);
  expect(bytes.toString('utf8', event.sourceStart, event.sourceEnd)).toBe('web');
  expect(bytes.toString('utf8', event.propertiesStart, event.propertiesEnd)).toBe('{"n":1.50}');
});
