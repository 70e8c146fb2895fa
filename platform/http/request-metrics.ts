import type { Metric, Registry } from 'prom-client';

const BOUNDS_MS = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000];

/** One operation's figures, in plain numbers: prom-client would hash labels on every request. */
export class OperationTally {
  readonly byStatus = new Map<number, number>();
  readonly buckets = new Float64Array(BOUNDS_MS.length + 1);
  totalMs = 0;

  record(status: number, elapsedMs: number): void {
    this.byStatus.set(status, (this.byStatus.get(status) ?? 0) + 1);
    let index = 0;
    while (index < BOUNDS_MS.length && elapsedMs > (BOUNDS_MS[index] as number)) index += 1;
    this.buckets[index] = (this.buckets[index] as number) + 1;
    this.totalMs += elapsedMs;
  }
}

interface Sample {
  readonly metricName?: string;
  readonly labels: Record<string, string | number>;
  readonly value: number;
}

/** Registers the HTTP metrics, and gives the way to each operation's tally. */
export function registerRequestMetrics(registry: Registry): (operation: string) => OperationTally {
  const tallies = new Map<string, OperationTally>();
  function register(
    head: { name: string; help: string; type: string },
    samples: (operation: string, tally: OperationTally, name: string) => Sample[],
  ): void {
    const values = (): Sample[] =>
      [...tallies]
        .filter(([, tally]) => tally.byStatus.size > 0)
        .flatMap(([operation, tally]) => samples(operation, tally, head.name));
    const metric = { ...head, get: async () => ({ ...head, values: values() }) };
    registry.registerMetric(metric as unknown as Metric);
  }
  register(
    { name: 'meterline_http_requests_total', help: 'Requests answered', type: 'counter' },
    (operation, { byStatus }) =>
      [...byStatus].map(([status, value]) => ({ labels: { operation, status }, value })),
  );
  register(
    {
      name: 'meterline_http_request_duration_seconds',
      help: "Time from a request's headers to its answer",
      type: 'histogram',
    },
    histogramSamples,
  );
  return (operation) => {
    const tally = tallies.get(operation) ?? new OperationTally();
    tallies.set(operation, tally);
    return tally;
  };
}

function histogramSamples(operation: string, tally: OperationTally, name: string): Sample[] {
  let count = 0;
  const buckets = [...tally.buckets].map((inBucket, index) => {
    count += inBucket;
    const bound = BOUNDS_MS[index];
    const le = bound === undefined ? '+Inf' : bound / 1000;
    return { metricName: `${name}_bucket`, labels: { operation, le }, value: count };
  });
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels: { operation }, value: tally.totalMs / 1000 },
    { metricName: `${name}_count`, labels: { operation }, value: count },
  ];
}
