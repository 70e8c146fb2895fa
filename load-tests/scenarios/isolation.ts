import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { partitionOf } from '../../aggregator/partitions.js';
import { freezePostgres } from '../../test/servers/postgres.js';
import type { Servers } from '../../test/servers/servers.js';
import { driveAtRate, forSeconds, percentile } from '../driver/drive.js';
import { CheckTraffic, EventTraffic } from '../driver/traffic.js';
import { NEIGHBOUR_CUSTOMER, Neighbour, type Nuisance } from '../neighbours/neighbour.js';
import * as nuisances from '../neighbours/nuisances.js';
import { peakMegabytes } from '../process-usage.js';
import type { Rig } from '../rig.js';
import { checkTotals } from '../usage-checks.js';
import { bulkRequestsFor, checkPath, customerId, type Spread, skewedOver } from '../workload.js';
import type { Bench, Run, Scenario } from './scenario.js';

const CHECKS_PER_SECOND = 200;
const EVENTS_PER_SECOND = 2000;
const WARM_UP_SECONDS = 5;
/** As a new topic has by default. */
const PARTITIONS = 4;
const STUCK_PARTITION = partitionOf(NEIGHBOUR_CUSTOMER, PARTITIONS);

function beside(nuisance: Nuisance): Scenario {
  return {
    summary: `Checks beside ${nuisance.summary}`,
    prepare: (bench) => runsBeside(bench, nuisance),
  };
}

const frozenDatabase: Scenario = {
  summary: 'How soon checks are answered while PostgreSQL is frozen',
  async prepare({ workshop, size, seconds }): Promise<Run> {
    const rig = await workshop.cluster(size);
    const { postgres } = rig.servers as Servers;
    const spread = skewedOver(size.customers);
    const timeCheck = async (index: number): Promise<number> => {
      await sleep((index * 1000) / CHECKS_PER_SECOND);
      const start = performance.now();
      const { status } = await rig.program.request('GET', checkPath(spread(index)));
      if (status !== 200 && status !== 503) throw new Error(`A check was answered with ${status}`);
      return performance.now() - start;
    };
    return async () => {
      await rig.settle();
      const thaw = freezePostgres(postgres);
      const latencies = await Promise.all(
        Array.from({ length: CHECKS_PER_SECOND * seconds }, (_, index) => timeCheck(index)),
      ).finally(thaw);
      return figuresOf(rig, latencies);
    };
  },
};

export const ISOLATION: Record<string, Scenario> = {
  'beside-nothing': beside(nuisances.nothing),
  'beside-powers': beside(nuisances.powers),
  'beside-tiers': beside(nuisances.tiers),
  'beside-members': beside(nuisances.members),
  'beside-groups': beside(nuisances.groups),
  'beside-hang-ups': beside(nuisances.hangUps),
  'beside-replay': beside(nuisances.replays),
  'beside-lag': beside(nuisances.voids),
  'frozen-database': frozenDatabase,
};

async function runsBeside(
  { workshop, size, seconds, scale }: Bench,
  nuisance: Nuisance,
): Promise<Run> {
  const rig = await (nuisance.isCluster ? workshop.cluster(size) : workshop.embedded(size));
  const everyone = skewedOver(size.customers);
  const events = new EventTraffic('bulk', everyone, rig.program.key);
  const checks = new CheckTraffic(
    nuisance.isCluster ? outsideStuckPartition(everyone) : everyone,
    rig.program.key,
  );
  const load = (length: number): Promise<number[][]> =>
    Promise.all([
      driveAtRate(rig.port, checks, CHECKS_PER_SECOND, length),
      driveAtRate(rig.port, events, bulkRequestsFor(EVENTS_PER_SECOND), length),
    ]);
  const round = await nuisance.prepare(await Neighbour.join(rig, scale));
  await rig.settle();
  return async () => {
    await load(WARM_UP_SECONDS);
    const release = nuisance.isCluster ? await stopPartition(rig) : undefined;
    const isDone = forSeconds(seconds);
    let rounds = 0;
    const bother = async (): Promise<void> => {
      for (; !isDone(); rounds++) await round();
    };
    const [[latencies = []]] = await Promise.all([load(seconds).finally(release), bother()]);
    await checkTotals(rig, [events]);
    return { ...figuresOf(rig, latencies), "the neighbour's rounds": rounds };
  };
}

function figuresOf(rig: Rig, latencies: readonly number[]): Record<string, number> {
  return {
    'check p50, ms': percentile(latencies, 50),
    'check p99, ms': percentile(latencies, 99),
    'slowest check, ms': percentile(latencies, 100),
    'Meterline: peak MB': peakMegabytes(rig.program.pid),
  };
}

function outsideStuckPartition(spread: Spread): Spread {
  return (index) => {
    let next = index;
    while (partitionOf(customerId(spread(next)), PARTITIONS) === STUCK_PARTITION) next++;
    return spread(next);
  };
}

/** Its owner can record no batch while the row is locked. Gives the function that lets it go on. */
async function stopPartition({ servers }: Rig): Promise<() => Promise<void>> {
  const client = new pg.Client(servers?.variables.DATABASE_URL);
  await client.connect();
  await client.query('BEGIN');
  await client.query('SELECT FROM log_partitions WHERE partition = $1 FOR UPDATE', [
    STUCK_PARTITION,
  ]);
  return () => client.end();
}
