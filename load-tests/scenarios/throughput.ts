import { measureCeiling } from '../ceiling.js';
import { driveFlatOut, forSeconds, percentile } from '../driver/drive.js';
import { CheckTraffic, EventTraffic } from '../driver/traffic.js';
import { type Usage, watchUsage } from '../process-usage.js';
import type { Rig } from '../rig.js';
import { checkTotals, untilVisible } from '../usage-checks.js';
import { evenlyOver, type Spread, skewedOver } from '../workload.js';
import { type Bench, costFigures, type Figures, type Run, type Scenario } from './scenario.js';

export const BULK_CONNECTIONS = 8;
const SINGLE_CONNECTIONS = 256;
const CHECK_CONNECTIONS = 64;
const CACHED_SECONDS = 3600;
const BALANCE_READS = 200;
const HOT_CUSTOMER_EVENTS = 10_000_000;

/** Sends flat out, and stops the clock when the last event shows in usage. */
export async function ingest(
  rig: Rig,
  traffic: EventTraffic,
  connections: number,
  isDone: () => boolean,
): Promise<{ count: number; perSecond: number; usage: Usage; refusals: number }> {
  const before = traffic.count;
  const stop = watchUsage(rig.processes);
  const { refusals } = await driveFlatOut(rig.port, traffic, connections, isDone);
  await untilVisible(rig);
  const usage = stop();
  const count = traffic.count - before;
  return { count, perSecond: count / usage.seconds, usage, refusals };
}

/** The runs share one rig, so each finds the events of those before it stored. */
function ingestRuns(
  bench: Bench,
  rig: Rig,
  kind: 'bulk' | 'single',
  spread: Spread,
): { traffic: EventTraffic; run: Run } {
  const connections = kind === 'bulk' ? BULK_CONNECTIONS : SINGLE_CONNECTIONS;
  const traffic = new EventTraffic(kind, spread, rig.program.key);
  const ceilingTraffic = new EventTraffic(kind, spread, rig.program.key);
  async function run(): Promise<Figures> {
    await rig.settle();
    const ceiling = await measureCeiling(ceilingTraffic, connections);
    const sent = await ingest(rig, traffic, connections, forSeconds(bench.seconds));
    await checkTotals(rig, [traffic]);
    return {
      'events/s': sent.perSecond,
      'ceiling, events/s': ceiling.perSecond,
      '% of the ceiling': (100 * sent.perSecond) / ceiling.perSecond,
      "cores of the ceiling's server": ceiling.serverCores,
      ...costFigures(sent.usage, sent.count),
    };
  }
  return { traffic, run };
}

export const bulk: Scenario = {
  summary: 'Bulk, end to end, embedded',
  async prepare(bench): Promise<Run> {
    const rig = await bench.workshop.embedded(bench.size);
    const { run } = ingestRuns(bench, rig, 'bulk', skewedOver(bench.size.customers));
    const rates: number[] = [];
    return async () => {
      const figures = await run();
      rates.push(figures['events/s'] as number);
      bench.bulkRate = percentile(rates, 50);
      return figures;
    };
  },
};

/** What the bulk scenario measured, or else a short run on this rig. */
export async function topBulkRate(bench: Bench, rig: Rig, traffic: EventTraffic): Promise<number> {
  const isDone = forSeconds(bench.seconds / 4);
  bench.bulkRate ??= (await ingest(rig, traffic, BULK_CONNECTIONS, isDone)).perSecond;
  return bench.bulkRate;
}

export const cluster: Scenario = {
  summary: 'Bulk, end to end, on Kafka and the other servers',
  async prepare(bench): Promise<Run> {
    const rig = await bench.workshop.cluster(bench.size);
    return ingestRuns(bench, rig, 'bulk', skewedOver(bench.size.customers)).run;
  },
};

export const single: Scenario = {
  summary: `One event a request, durable, ${SINGLE_CONNECTIONS} connections`,
  async prepare(bench): Promise<Run> {
    const rig = await bench.workshop.embedded(bench.size);
    return ingestRuns(bench, rig, 'single', skewedOver(bench.size.customers)).run;
  },
};

export const hot: Scenario = {
  summary: 'One customer sending everything, and then their uncached balance',
  async prepare(bench): Promise<Run> {
    const rig = await bench.workshop.embedded(bench.size);
    const { traffic, run } = ingestRuns(bench, rig, 'bulk', () => 0);
    const path = `/v1/wallets/${rig.business.largest.walletId}/balance/real-time`;
    return async () => {
      const figures = await run();
      const hasEnough = (): boolean => traffic.count >= HOT_CUSTOMER_EVENTS * bench.scale;
      await ingest(rig, traffic, BULK_CONNECTIONS, hasEnough);
      const latencies: number[] = [];
      for (let read = 0; read < BALANCE_READS; read++) {
        const start = performance.now();
        await rig.program.get(path);
        latencies.push(performance.now() - start);
      }
      return {
        ...figures,
        'events this period': traffic.count,
        'balance p95, ms': percentile(latencies, 95),
      };
    };
  },
};

export const check: Scenario = {
  summary: `Cached check, ${CHECK_CONNECTIONS} connections`,
  async prepare(bench): Promise<Run> {
    const rig = await bench.workshop.embedded(bench.size);
    const spread = skewedOver(bench.size.customers);
    const events = new EventTraffic('bulk', spread, rig.program.key);
    await ingest(rig, events, BULK_CONNECTIONS, () => events.count >= 1_000_000 * bench.scale);
    const cached = new CheckTraffic(spread, rig.program.key, CACHED_SECONDS);
    const usual = new CheckTraffic(spread, rig.program.key);
    const { customers } = bench.size;
    const everyone = new CheckTraffic(evenlyOver(customers), rig.program.key, CACHED_SECONDS);
    await driveFlatOut(rig.port, everyone, CHECK_CONNECTIONS, () => everyone.count >= customers);
    async function ask(traffic: CheckTraffic, seconds: number): Promise<[number, Usage]> {
      const before = traffic.count;
      const stop = watchUsage(rig.processes);
      await driveFlatOut(rig.port, traffic, CHECK_CONNECTIONS, forSeconds(seconds));
      return [traffic.count - before, stop()];
    }
    return async () => {
      await rig.settle();
      const ceiling = await measureCeiling(cached, CHECK_CONNECTIONS);
      const [count, usage] = await ask(cached, bench.seconds);
      const [usualCount, usualUsage] = await ask(usual, bench.seconds / 4);
      return {
        'checks/s': count / usage.seconds,
        'ceiling, checks/s': ceiling.perSecond,
        '% of the ceiling': (100 * count) / usage.seconds / ceiling.perSecond,
        "cores of the ceiling's server": ceiling.serverCores,
        ...costFigures(usage, count, 'checks'),
        'checks/s with the default max_age of 5': usualCount / usualUsage.seconds,
      };
    };
  },
};
