import { driveAtRate } from '../driver/drive.js';
import { EventTraffic } from '../driver/traffic.js';
import { sum, watchUsage } from '../process-usage.js';
import { checkTotals } from '../usage-checks.js';
import { bulkRequestsFor, evenlyOver, skewedOver } from '../workload.js';
import type { Run, Scenario } from './scenario.js';
import { BULK_CONNECTIONS, ingest } from './throughput.js';

const DAY_MS = 86_400_000;
const MINUTE_SECONDS = 60;
const ACTIVE_CUSTOMERS = 100_000;
const SECONDS_BETWEEN_EVENTS = 25;
const EVALUATIONS = 'meterline_alert_evaluations_total';
const BILLED_EVENTS = 2_000_000;
const EVENTS_PER_SECOND_WHILE_BILLING = 50_000;

export const evaluation: Scenario = {
  summary: 'Evaluating 100,000 customers who all send steadily and cross nothing',
  async prepare(bench): Promise<Run> {
    const customers = Math.ceil(ACTIVE_CUSTOMERS * bench.scale);
    const rig = await bench.workshop.embedded({ ...bench.size, customers, probes: 0 });
    const traffic = new EventTraffic('bulk', evenlyOver(customers), rig.program.key);
    const requests = bulkRequestsFor(customers / SECONDS_BETWEEN_EVENTS);
    const sendForAMinute = (): Promise<unknown> =>
      driveAtRate(rig.port, traffic, requests, MINUTE_SECONDS);
    await sendForAMinute();
    return async () => {
      const before = await rig.metric(EVALUATIONS);
      const { driver: _, ...servers } = rig.processes;
      const stop = watchUsage(servers);
      await sendForAMinute();
      const { seconds, cpuSeconds, megabytes } = stop();
      const evaluations = (await rig.metric(EVALUATIONS)) - before;
      await checkTotals(rig, [traffic]);
      return {
        'evaluations a customer a minute': (evaluations / customers) * (MINUTE_SECONDS / seconds),
        'cores, ingestion included': sum(Object.values(cpuSeconds)) / seconds,
        'of which PostgreSQL': (cpuSeconds.PostgreSQL ?? 0) / seconds,
        'Meterline: peak MB': Math.max(...(megabytes.Meterline ?? [])),
      };
    };
  },
};

export const billing: Scenario = {
  summary: 'A billing run for every subscription, while ingest goes on',
  async prepare(bench): Promise<Run> {
    const size = { ...bench.size, probes: 0, ageDays: 33 };
    const spread = skewedOver(size.customers);
    return async () => {
      await bench.workshop.clearRigs();
      const rig = await bench.workshop.embedded(size);
      // Evenly, since a period without usage gets no invoice.
      const past = new EventTraffic(
        'bulk',
        evenlyOver(size.customers),
        rig.program.key,
        10 * DAY_MS,
      );
      const present = new EventTraffic('bulk', spread, rig.program.key);
      await ingest(rig, past, BULK_CONNECTIONS, () => past.count >= BILLED_EVENTS * bench.scale);
      const start = performance.now();
      let seconds: number | undefined;
      const run = rig.program.post('/v1/billing-runs', { finalize: true, skip_grace: true });
      const end = (): void => {
        seconds = (performance.now() - start) / 1000;
      };
      run.then(end, end);
      const requests = bulkRequestsFor(EVENTS_PER_SECOND_WHILE_BILLING);
      while (seconds === undefined) await driveAtRate(rig.port, present, requests, 1);
      const rate = present.count / ((performance.now() - start) / 1000);
      await run;
      const invoices = await rig.program.get('/v1/invoices?invoice_status=FINALIZED&limit=1');
      if (invoices.pagination.total !== size.customers) {
        throw new Error(
          `${invoices.pagination.total} of ${size.customers} invoices were finalized`,
        );
      }
      await checkTotals(rig, [past, present]);
      return { invoices: size.customers, seconds, 'events/s meanwhile': rate };
    };
  },
};
