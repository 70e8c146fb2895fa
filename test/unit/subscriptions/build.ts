import type { Price } from '../../../catalog/prices/price.js';
import { Decimal } from '../../../core/decimal.js';
import { newId } from '../../../core/ids.js';
import type {
  LineStep,
  Subscription,
  SubscriptionLine,
} from '../../../subscriptions/model/subscription.js';
import { defaultAnchor } from '../../../subscriptions/model/terms.js';

export const at = (date: string) => Date.parse(date);
export const dateOf = (instant: number) => new Date(instant).toISOString().slice(0, 10);

export function step(
  start: string,
  amount: number | string,
  fields: Partial<LineStep> = {},
): LineStep {
  const pricing = { model: 'FLAT_FEE', amount: new Decimal(amount) } as const;
  const price = { id: newId('price'), pricing } as Price;
  return { start: at(start), price, quantity: new Decimal(1), isEnabled: true, ...fields };
}

export function line(
  steps: [LineStep, ...LineStep[]],
  fields: Partial<SubscriptionLine> = {},
): SubscriptionLine {
  const kind = { type: 'FIXED', isOneOff: false, isOptional: false, cadence: 'ADVANCE' } as const;
  return {
    id: newId('line'),
    displayName: 'Line',
    ...kind,
    steps,
    discounts: [],
    metadata: {},
    ...fields,
  };
}

export function pause(start: string, end?: string) {
  const dates = { start: at(start), end: end === undefined ? undefined : at(end) };
  return { id: newId('pause'), ...dates, policy: 'overlap', metadata: {}, createdAt: 0 } as const;
}

/** Monthly, prorated, in dollars and in UTC. */
export function subscription(start: string, fields: Partial<Subscription> = {}): Subscription {
  const made = {
    id: newId('subs'),
    stage: 'active',
    currency: 'usd',
    timeZone: 'UTC',
    start: at(start),
    billingTerm: { period: 'MONTHLY', count: 1 },
    billingCycle: 'anniversary',
    lastDayOfMonth: false,
    isProrated: true,
    prorationBasis: 'seconds',
    lines: [],
    pauses: [],
    ...fields,
  } as Subscription;
  return { ...made, anchor: fields.anchor ?? defaultAnchor(made) };
}
