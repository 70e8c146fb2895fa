import { mix } from './seeded-random.js';

export const EVENT_NAME = 'completion';
export const PERIOD = { start_time: '2025-01-31T00:00:00Z', end_time: '2025-02-02T00:00:00Z' };
const PERIOD_START = Date.parse(PERIOD.start_time);
const PERIOD_MS = Date.parse(PERIOD.end_time) - PERIOD_START;
const CUSTOMERS = 200;

export interface Tally {
  events: number;
  /** The sum of the event ids, which a loss and a double count could not leave unchanged. */
  idSum: number;
  thousandths: number;
}

/**
 * Events numbered from 0, and the model of what those acknowledged must add up to. It shares no
 * code with Meterline, and counts in whole numbers.
 */
export class Workload {
  readonly byCustomer = new Map<string, Tally>();
  readonly total: Tally = { events: 0, idSum: 0, thousandths: 0 };

  constructor(readonly seed: number) {}

  /** An altered copy has the same identity, with another time and quantity. It must not count. */
  json(id: number, altered = false) {
    const variant = altered ? 7 : 0;
    const timestamp = PERIOD_START + (mix(this.seed + 1 + variant, id) % PERIOD_MS);
    const tokens = decimalText(this.#thousandths(id) + variant);
    return (
      `{"event_id":"${id}","event_name":"${EVENT_NAME}","timestamp":${timestamp},` +
      `"external_customer_id":"${this.#customer(id)}","properties":{"tokens":${tokens}}}`
    );
  }

  /** Call it once for each id. */
  acknowledge(id: number) {
    const customer = this.#customer(id);
    const own = this.byCustomer.get(customer) ?? { events: 0, idSum: 0, thousandths: 0 };
    this.byCustomer.set(customer, own);
    for (const tally of [own, this.total]) {
      tally.events += 1;
      tally.idSum += id;
      tally.thousandths += this.#thousandths(id);
    }
  }

  #customer(id: number) {
    return `customer-${mix(this.seed + 2, id) % CUSTOMERS}`;
  }

  #thousandths(id: number) {
    return mix(this.seed + 3, id) % 1_000_000;
  }
}

/** As in 12.5, with no trailing zeros. */
export function decimalText(thousandths: number) {
  const digits = `${thousandths}`.padStart(4, '0');
  return `${digits.slice(0, -3)}.${digits.slice(-3)}`.replace(/\.?0*$/, '');
}
