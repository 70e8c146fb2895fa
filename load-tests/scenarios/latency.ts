import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { startRedis } from '../../test/servers/redis.js';
import { PROBE_TOKEN_LIMIT, probeId } from '../business.js';
import { driveAtRate, forSeconds, percentile } from '../driver/drive.js';
import { CheckTraffic, EventTraffic } from '../driver/traffic.js';
import type { Rig, Workshop } from '../rig.js';
import { checkTotals, readUsage } from '../usage-checks.js';
import { bulkRequestsFor, EVENT_NAME, skewedOver, TOKENS_FEATURE } from '../workload.js';
import type { Bench, Run, Scenario } from './scenario.js';
import { topBulkRate } from './throughput.js';

export const PROBES_PER_RUN = 200;
const CALM_EVENTS_PER_SECOND = 10_000;
const CHECKS_PER_SECOND = 500;
/** The customers whom checks ask about, so often that their answers are cached. */
const CHECKED_CUSTOMERS = 100;
const WARM_UP_SECONDS = 5;
/** A probe's first event has it evaluated this long before its second crosses the limit. */
const HEAD_START_MS = 3000;
const WATCH_EVERY_MS = 100;
const POLL_MS = 10;
const POLL_SHARE_OF_WAIT = 0.05;
const PATIENCE_SECONDS = 120;

export const latency: Scenario = {
  summary: 'Latencies at half of the top bulk rate',
  prepare: (bench) => latencyRuns(bench),
};

export const calm: Scenario = {
  summary: 'The same latencies at 10,000 events a second',
  prepare: (bench) => latencyRuns(bench, CALM_EVENTS_PER_SECOND),
};

async function latencyRuns(bench: Bench, eventsPerSecond?: number): Promise<Run> {
  const { workshop, seconds } = bench;
  const redis = await startRedis(await workshop.newFolder());
  const flags = new Redis(redis.url);
  workshop.defer(() => flags.quit().then(() => redis.process.stop()));
  const rig = await workshop.embedded(bench.size, { METERLINE_FLAGS_REDIS_URL: redis.url });
  const probes = new Probes(rig, flags, await receiveWebhooks(workshop, rig));
  const events = new EventTraffic('bulk', skewedOver(bench.size.customers), rig.program.key);
  const checks = new CheckTraffic(skewedOver(CHECKED_CUSTOMERS), rig.program.key);
  const rate = eventsPerSecond ?? (await topBulkRate(bench, rig, events)) / 2;
  const load = (length: number): Promise<[number[], number[]]> =>
    Promise.all([
      driveAtRate(rig.port, events, bulkRequestsFor(rate), length),
      driveAtRate(rig.port, checks, CHECKS_PER_SECOND, length),
    ]);
  await rig.settle();
  return async () => {
    await load(WARM_UP_SECONDS);
    const [[acknowledged, checked], visible, crossings] = await Promise.all([
      load(seconds),
      probes.watchVisibility(seconds),
      probes.crossLimits(seconds),
    ]);
    await checkTotals(rig, [events], probes.sent);
    const series = {
      acknowledgement: acknowledged,
      'cached check': checked,
      'event visible': visible,
      'threshold webhook': crossings.map(({ webhook }) => webhook),
      'Redis flag': crossings.map(({ flag }) => flag),
    };
    const figures = Object.entries(series).flatMap(([name, values]) =>
      [50, 99].map((percent) => [`${name} p${percent}, ms`, percentile(values, percent)]),
    );
    return { 'events/s': rate, ...Object.fromEntries(figures) };
  };
}

/** Single events beside the load. Their latencies count from their 202. */
class Probes {
  readonly sent = { events: 0, tokens: 0 };
  readonly #rig: Rig;
  readonly #flags: Redis;
  readonly #webhookTimes: ReadonlyMap<string, number>;
  #nextProbe = 0;

  constructor(rig: Rig, flags: Redis, webhookTimes: ReadonlyMap<string, number>) {
    this.#rig = rig;
    this.#flags = flags;
    this.#webhookTimes = webhookTimes;
  }

  /** Reads do not ask for freshness, which would hurry the pipeline. The wait between them counts. */
  async watchVisibility(seconds: number): Promise<number[]> {
    const customer = `watched_${this.sent.events}`;
    const acknowledgedAt: number[] = [];
    const latencies: number[] = [];
    const [isDone, isOverdue] = [forSeconds(seconds), forSeconds(seconds + PATIENCE_SECONDS)];
    let isSending = true;
    const sending = (async (): Promise<void> => {
      for (; !isDone(); await sleep(WATCH_EVERY_MS * Math.random())) {
        acknowledgedAt.push(await this.#send(customer, 1));
      }
    })().finally(() => {
      isSending = false;
    });
    // Awaited below, unless a read fails first: that error must not be hidden by this one.
    sending.catch(() => {});
    while (isSending || latencies.length < acknowledgedAt.length) {
      if (isOverdue()) throw new Error('An acknowledged event never showed in usage');
      const count = await readUsage(this.#rig, this.#rig.business.requestsMeterId, customer, false);
      const seen = acknowledgedAt.slice(latencies.length, count);
      latencies.push(...seen.map((time) => performance.now() - time));
      await sleep(WATCH_EVERY_MS);
    }
    await sending;
    return latencies;
  }

  crossLimits(seconds: number): Promise<{ webhook: number; flag: number }[]> {
    const gap = Math.max(0, seconds * 1000 - HEAD_START_MS) / PROBES_PER_RUN;
    const crossings = Array.from({ length: PROBES_PER_RUN }, async (_, index) => {
      const customer = probeId(this.#nextProbe++);
      await sleep(index * gap);
      await this.#send(customer, 1);
      await sleep(HEAD_START_MS);
      const crossedAt = await this.#send(customer, PROBE_TOKEN_LIMIT);
      const key = `meterline:{${customer}}:feature:${TOKENS_FEATURE}`;
      await until(`flag for ${customer}`, async () => (await this.#flags.get(key)) === '0');
      const flag = performance.now() - crossedAt;
      await until(`webhook for ${customer}`, async () => this.#webhookTimes.has(customer));
      return { flag, webhook: (this.#webhookTimes.get(customer) as number) - crossedAt };
    });
    return Promise.all(crossings);
  }

  async #send(customer: string, tokens: number): Promise<number> {
    const event = { event_name: EVENT_NAME, external_customer_id: customer };
    const body = { ...event, properties: { tokens } };
    await until(`202 for ${customer}`, async () => {
      const { status, bytes } = await this.#rig.program.request('POST', '/v1/events', body);
      if (status !== 202 && status !== 429) throw new Error(`A probe got ${status}: ${bytes}`);
      return status === 202;
    });
    this.sent.events++;
    this.sent.tokens += tokens;
    return performance.now();
  }
}

/** By probe, when its `entitlement.exhausted` arrived. */
async function receiveWebhooks(workshop: Workshop, rig: Rig): Promise<Map<string, number>> {
  const times = new Map<string, number>();
  const server = createServer(async (request, response) => {
    const customer = /"(probe_\d+)"/.exec(await text(request))?.[1];
    if (customer !== undefined) times.set(customer, performance.now());
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  workshop.defer(async () => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  await rig.program.post('/v1/webhook-endpoints', { url, event_types: ['entitlement.exhausted'] });
  return times;
}

/** Asks less often as time passes, so that late probes do not add to the load that delays them. */
async function until(what: string, isTrue: () => Promise<boolean>): Promise<void> {
  const start = performance.now();
  while (!(await isTrue())) {
    const waited = performance.now() - start;
    if (waited > PATIENCE_SECONDS * 1000) throw new Error(`No ${what} came`);
    await sleep(Math.max(POLL_MS, waited * POLL_SHARE_OF_WAIT));
  }
}
