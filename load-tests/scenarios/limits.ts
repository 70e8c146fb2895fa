import { forSeconds, percentile } from '../driver/drive.js';
import { EventTraffic } from '../driver/traffic.js';
import { checkTotals } from '../usage-checks.js';
import { skewedOver } from '../workload.js';
import { costFigures, type Run, type Scenario } from './scenario.js';
import { BULK_CONNECTIONS, ingest } from './throughput.js';

const OVERLOAD_CONNECTIONS = 1000;
const FEW_EVENTS = 10_000_000;
const MANY_EVENTS = 100_000_000;
const SMALL_FILTER_MB = 64;
/** Twice what those hold. */
const CROWDING_EVENTS = 38_000_000;
/** Not a length of time, since the gateway would take far more in it than can be stored. */
const CROWDED_RUN_EVENTS = 3_000_000;
const LOOKUPS = 'meterline_dedup_lookups_total';

export const overload: Scenario = {
  summary: `Memory while ${OVERLOAD_CONNECTIONS} connections send bulk requests flat out`,
  async prepare(bench): Promise<Run> {
    const rig = await bench.workshop.embedded(bench.size);
    const traffic = new EventTraffic('bulk', skewedOver(bench.size.customers), rig.program.key);
    return async () => {
      const sent = await ingest(rig, traffic, OVERLOAD_CONNECTIONS, forSeconds(bench.seconds));
      await checkTotals(rig, [traffic]);
      const samples = sent.usage.megabytes.Meterline ?? [];
      const third = Math.ceil(samples.length / 3);
      return {
        'events/s': sent.perSecond,
        'answers of 429 or 503': sent.refusals,
        'Meterline: median MB, middle third': percentile(samples.slice(third, -third), 50),
        'Meterline: median MB, last third': percentile(samples.slice(-third), 50),
        'Meterline: peak MB': Math.max(...samples),
      };
    };
  },
};

export const crowded: Scenario = {
  summary: 'Bulk, with twice as many ids as the duplicate filter has memory for',
  async prepare(bench): Promise<Run> {
    const megabytes = Math.max(16, Math.round(SMALL_FILTER_MB * bench.scale));
    const rig = await bench.workshop.embedded(bench.size, {
      METERLINE_DEDUP_MEMORY_MB: String(megabytes),
    });
    const traffic = new EventTraffic('bulk', skewedOver(bench.size.customers), rig.program.key);
    const send = (events: number): ReturnType<typeof ingest> => {
      const end = traffic.count + events * bench.scale;
      return ingest(rig, traffic, BULK_CONNECTIONS, () => traffic.count >= end);
    };
    await send(CROWDING_EVENTS);
    return async () => {
      const before = await rig.metric(LOOKUPS);
      const { perSecond, usage, count } = await send(CROWDED_RUN_EVENTS);
      await checkTotals(rig, [traffic]);
      return {
        'events/s': perSecond,
        'events stored': traffic.count,
        '% looked up in ClickHouse': (100 * ((await rig.metric(LOOKUPS)) - before)) / count,
        ...costFigures(usage, count),
      };
    };
  },
};

export const growth: Scenario = {
  summary: 'From 10 to 100 million stored events, and a restart after kill -9',
  async prepare(bench): Promise<Run> {
    const rig = await bench.workshop.embedded(bench.size);
    const traffic = new EventTraffic('bulk', skewedOver(bench.size.customers), rig.program.key);
    const send = (isDone: () => boolean): ReturnType<typeof ingest> =>
      ingest(rig, traffic, BULK_CONNECTIONS, isDone);
    await send(() => traffic.count >= FEW_EVENTS * bench.scale);
    const withFew = await send(forSeconds(bench.seconds));
    await send(() => traffic.count >= MANY_EVENTS * bench.scale);
    return async () => {
      const { perSecond, usage, count } = await send(forSeconds(bench.seconds));
      const filterBytes = await rig.metric('meterline_dedup_filter_bytes');
      const killedAt = performance.now();
      await rig.restartAfterKill();
      await rig.program.get('/readyz');
      const readyAt = performance.now();
      const before = traffic.count;
      await send(() => traffic.count > before);
      const countedAt = performance.now();
      await checkTotals(rig, [traffic]);
      return {
        'events/s from 10 million (one run)': withFew.perSecond,
        'events/s past 100 million': perSecond,
        '% fall': 100 * (1 - perSecond / withFew.perSecond),
        'events stored': traffic.count,
        'duplicate filter, bytes an id': filterBytes / before,
        'seconds from the kill to ready': (readyAt - killedAt) / 1000,
        'seconds from the kill to a new event counted': (countedAt - killedAt) / 1000,
        ...costFigures(usage, count),
      };
    };
  },
};
