import { check } from 'k6';
import execution from 'k6/execution';
import http from 'k6/http';
import type { Scenario } from 'k6/options';
import {
  BULK_EVENTS,
  checkPath,
  eventAt,
  isRetry,
  skewedOver,
  USUAL_CUSTOMERS,
} from '../workload.ts';

const ADDRESS = __ENV.METERLINE_URL ?? 'http://127.0.0.1:8080';
const HEADERS = { 'x-api-key': __ENV.METERLINE_API_KEY ?? '', 'content-type': 'application/json' };
const spread = skewedOver(USUAL_CUSTOMERS);

export interface TestData {
  /** Keeps this test's ids apart from those of earlier ones. */
  readonly round: number;
}

export function setup(): TestData {
  return { round: Math.floor(Date.now() / 1000) };
}

/** `RATE` and `DURATION` in the environment replace the figures given. */
export function atFixedRate(exec: string, perSecond: number, duration: string): Scenario {
  return {
    executor: 'constant-arrival-rate',
    exec,
    rate: Number(__ENV.RATE ?? perSecond),
    timeUnit: '1s',
    duration: __ENV.DURATION ?? duration,
    preAllocatedVUs: 64,
    maxVUs: 512,
  };
}

export function sendEvent({ round }: TestData): void {
  post('/v1/events', eventAt(spread, requestNumber(), round, new Date()));
}

export function sendBulk({ round }: TestData): void {
  const first = requestNumber() * BULK_EVENTS;
  const now = new Date();
  const events = Array.from({ length: BULK_EVENTS }, (_, index) =>
    eventAt(spread, first + index, round, now),
  );
  post('/v1/events/bulk', { events });
}

export function sendCheck(): void {
  const path = checkPath(spread(execution.scenario.iterationInTest));
  const response = http.get(ADDRESS + path, { headers: HEADERS, tags: { name: '/v1/check' } });
  check(response, { answered: ({ status }) => status === 200 });
}

function requestNumber(): number {
  const iteration = execution.scenario.iterationInTest;
  return isRetry(iteration) ? iteration - 1 : iteration;
}

function post(path: string, body: object): void {
  const response = http.post(ADDRESS + path, JSON.stringify(body), { headers: HEADERS });
  check(response, { acknowledged: ({ status }) => status === 202 });
}
