// The one description of the load, for the benchmark's driver and for k6. It uses nothing of Node.

export const EVENT_NAME = 'llm_request';
export const BULK_EVENTS = 1000;
export const USUAL_CUSTOMERS = 10_000;
/** Lookup keys: tokens are priced, and requests have the limit that checks ask about. */
export const TOKENS_FEATURE = 'tokens';
export const REQUESTS_FEATURE = 'requests';
export const ROUND_DIGITS = 8;

const MODELS = ['small', 'medium', 'large', 'embedding'];
const REGIONS = ['us-east', 'eu-west', 'ap-south'];
const MOST_TOKENS = 2000;
const REQUESTS_PER_RETRY = 20;

export interface WorkloadEvent {
  readonly event_id: string;
  readonly event_name: string;
  readonly external_customer_id: string;
  readonly timestamp: string;
  readonly properties: { readonly model: string; readonly region: string; readonly tokens: number };
}

/** Which customer, from 0, sends the event with this index. */
export type Spread = (index: number) => number;

/** Zipf's law: of 10,000 customers the largest sends 7.5% and the top hundred half. */
export function skewedOver(customers: number): Spread {
  return (index) => Math.floor((customers + 1) ** (random(index, 0) / 2 ** 32)) - 1;
}

export function evenlyOver(customers: number): Spread {
  return (index) => index % customers;
}

export function customerId(customer: number): string {
  return `customer_${String(customer).padStart(6, '0')}`;
}

/** One request in twenty is an earlier one sent again. */
export function isRetry(request: number): boolean {
  return request % REQUESTS_PER_RETRY === REQUESTS_PER_RETRY - 1;
}

/** The bulk requests a second, retries included, that bring this many distinct events. */
export function bulkRequestsFor(eventsPerSecond: number): number {
  return (eventsPerSecond / BULK_EVENTS) * (REQUESTS_PER_RETRY / (REQUESTS_PER_RETRY - 1));
}

/** Its id is shaped like a UUID, ends with the round, and is distinct for each round and index. */
export function eventAt(spread: Spread, index: number, round: number, time: Date): WorkloadEvent {
  const noise = [1, 2, 3].map((stream) => hex(random(index, stream))).join('');
  return {
    event_id: noise.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-') + hex(round),
    event_name: EVENT_NAME,
    external_customer_id: customerId(spread(index)),
    timestamp: time.toISOString(),
    properties: {
      model: MODELS[random(index, 4) % MODELS.length] as string,
      region: REGIONS[random(index, 5) % REGIONS.length] as string,
      tokens: tokensAt(index),
    },
  };
}

export function tokensAt(index: number): number {
  return 1 + (random(index, 6) % MOST_TOKENS);
}

export function checkPath(customer: number): string {
  return `/v1/check?external_customer_id=${customerId(customer)}&feature=${REQUESTS_FEATURE}&quantity=1`;
}

export function hex(value: number): string {
  return value.toString(16).padStart(ROUND_DIGITS, '0');
}

/** For each stream, a one-to-one shuffle of the 32-bit numbers. */
function random(index: number, stream: number): number {
  let mixed = (index + Math.imul(stream + 1, 0x9e3779b9)) | 0;
  mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}
