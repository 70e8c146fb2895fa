import type { Json } from '../test/support/api-client.js';
import type { EventTraffic } from './driver/traffic.js';
import { sum } from './process-usage.js';
import type { Rig } from './rig.js';
import { customerId } from './workload.js';

const MOST_WAITS = 100;
const SAMPLED_CUSTOMERS = [0, 1, 7, 99, 1234, 9999];
const YEAR_MS = 365 * 86_400_000;

/** Without a customer, of all of them. Unless `fresh`, of what is aggregated now. */
export async function readUsage(
  { program }: Rig,
  meterId: string,
  customer: string | undefined,
  fresh: boolean,
): Promise<number> {
  const body = {
    meter_id: meterId,
    external_customer_id: customer,
    start_time: new Date(Date.now() - YEAR_MS),
    end_time: new Date(Date.now() + YEAR_MS),
  };
  let answer: { status: number; body: Json };
  let waits = 0;
  do {
    answer = await program.request(
      'POST',
      `/v1/events/usage/meter${fresh ? '?max_age=0' : ''}`,
      body,
    );
  } while (answer.status === 503 && ++waits < MOST_WAITS);
  if (answer.status !== 200) throw new Error(`Usage was refused: ${JSON.stringify(answer.body)}`);
  return Number(answer.body.value_decimal);
}

/** Resolves when every acknowledged event shows in usage. */
export async function untilVisible(rig: Rig): Promise<void> {
  await readUsage(rig, rig.business.requestsMeterId, customerId(0), true);
}

/** Throws unless both meters hold exactly what was sent, in all and for some customers. */
export async function checkTotals(
  rig: Rig,
  traffics: readonly EventTraffic[],
  others = { events: 0, tokens: 0 },
): Promise<void> {
  const meters = { events: rig.business.requestsMeterId, tokens: rig.business.tokensMeterId };
  for (const customer of [undefined, ...SAMPLED_CUSTOMERS]) {
    const id = customer === undefined ? undefined : customerId(customer);
    const totals = traffics.map((traffic) => traffic.totals((each) => each === (customer ?? each)));
    if (customer === undefined) totals.push(others);
    for (const name of ['events', 'tokens'] as const) {
      const expected = sum(totals.map((total) => total[name]));
      const counted = await readUsage(rig, meters[name], id, true);
      if (counted !== expected) {
        throw new Error(`${id ?? 'All'}: ${expected} ${name} were sent and ${counted} counted`);
      }
    }
  }
}
