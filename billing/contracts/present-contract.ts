import { z } from 'zod';
import type { Customer } from '../../catalog/customers/customer.js';
import { customerResponse, presentCustomer } from '../../catalog/customers/schemas.js';
import { batchesOf } from '../../core/batches.js';
import type { Instant } from '../../core/clock.js';
import { roundMoney } from '../../core/currency.js';
import { mapYielding } from '../../core/map-yielding.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { runYielding, yieldIfDue } from '../../core/yielding.js';
import { decimalText, formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import type { Sql } from '../../platform/postgres/database.js';
import { metadataResponse } from '../../platform/records/record.js';
import { appliesAt } from '../../rater/ratable.js';
import { presentPricedLine, pricedLineResponse } from '../../subscriptions/http/detail.js';
import { presentSubscription, subscriptionResponse } from '../../subscriptions/http/present.js';
import { countCharges } from '../../subscriptions/model/charge-count.js';
import {
  RENEWAL_POLICIES,
  type Subscription,
  statusAt,
} from '../../subscriptions/model/subscription.js';
import type { BilledCharge } from '../invoices/invoices.js';
import type { ContractContext } from './context.js';
import { PRORATION_POLICIES } from './schemas.js';
import { contractValues, type Values } from './values.js';

export const CONTRACT_STATUSES = ['draft', 'active', 'paused', 'expired', 'superseded'] as const;

const valueFields = {
  monthly_recurring_revenue: decimalText,
  annual_recurring_revenue: decimalText,
  total_billed: decimalText.describe(
    'Before tax, less credit notes, with what was billed elsewhere',
  ),
  billed_to: timestampText.optional(),
  value_calculation_warning: z.string().optional(),
};

const phaseResponse = z.object({
  id: z.string(),
  name: z.string(),
  phase_type: z.enum(['active', 'trial', 'pause']),
  start_date: timestampText,
  end_date: timestampText.optional(),
  phase_metadata: metadataResponse,
});

export const contractResponse = subscriptionResponse
  .extend({
    ...valueFields,
    status: z.enum(CONTRACT_STATUSES),
    name: z.string().optional(),
    description: z.string().optional(),
    tags: z.array(z.string()),
    contract_link: z.string().optional(),
    custom_attributes: metadataResponse,
    customer: customerResponse.optional(),
    invoice_payer_customer_id: z.string().optional(),
    invoice_payer_customer: customerResponse.optional(),
    bill_parent_customer: z.boolean(),
    anchor_date: timestampText,
    proration_policy: z.enum(PRORATION_POLICIES),
    renewal_policy: z.enum(RENEWAL_POLICIES),
    renewal_reminder_date: timestampText.optional(),
    major_version: z.int().describe('1, and one more with each renewal'),
    previous_contract_id: z.string().optional(),
    next_contract_id: z.string().optional(),
    original_end_date: timestampText.optional(),
    end_reason: z.string().optional(),
    end_notes: z.string().optional(),
    total_contract_value: decimalText.optional(),
    phases: z.array(phaseResponse),
    current_phase: phaseResponse.optional(),
    line_items: z.array(
      pricedLineResponse.extend({
        ...valueFields,
        total_contract_line_value: decimalText.optional(),
      }),
    ),
  })
  .meta({ id: 'Contract' });
export type ContractResponse = z.output<typeof contractResponse>;

/** Bounds the invoice lines that are in memory at once. */
const CHARGES_PER_READ = 10_000;

interface Surroundings {
  readonly now: Instant;
  readonly customers: ReadonlyMap<string, Customer>;
  readonly billed: readonly BilledCharge[];
  readonly nextId: string | undefined;
}

/** Contracts of one environment, in a few queries. They need not be stored as they are given. */
export async function presentContracts(
  { catalog, invoices, platform }: ContractContext,
  sql: Sql,
  contracts: readonly Subscription[],
): Promise<ContractResponse[]> {
  if (contracts[0] === undefined) return [];
  const ids = contracts.map(({ id }) => id);
  const parties = contracts.flatMap((each) => [each.customerId, each.payerCustomerId ?? []].flat());
  const customers = await catalog.customersById(sql, contracts[0].environmentId, parties);
  const successors = await sql.query<{ id: string; previous: string }>(
    `SELECT id, previous_subscription_id AS previous FROM subscriptions
     WHERE previous_subscription_id = ANY($1) AND end_date IS DISTINCT FROM start_date`,
    [ids],
  );
  const now = platform.clock.now();
  const shown: ContractResponse[] = [];
  const chargesOf = (contract: Subscription): number =>
    countCharges(contract, { start: contract.start, end: now });
  for (const batch of batchesOf(contracts, chargesOf, CHARGES_PER_READ)) {
    const billed = await invoices.billedCharges(
      sql,
      batch.map(({ id }) => id),
    );
    for (const contract of batch) {
      await yieldIfDue();
      const nextId = successors.find(({ previous }) => previous === contract.id)?.id;
      const around = { now, customers, billed: billed.get(contract.id) ?? [], nextId };
      shown.push(await present(contract, around));
    }
  }
  return shown;
}

export async function presentContract(
  context: ContractContext,
  sql: Sql,
  contract: Subscription,
): Promise<ContractResponse> {
  return (await presentContracts(context, sql, [contract]))[0] as ContractResponse;
}

async function present(contract: Subscription, around: Surroundings): Promise<ContractResponse> {
  const { now, customers } = around;
  const { contract: details, cancellation, currency, payerCustomerId } = contract;
  const customer = customers.get(contract.customerId);
  const payer = customers.get(payerCustomerId ?? '');
  const { total, byLine } = await runYielding(contractValues(contract, around.billed, now));
  const phases = phasesOf(contract);
  const basis = contract.prorationBasis === 'days' ? 'actual_days' : 'seconds';
  return {
    ...presentSubscription({ ...contract, lines: [] }, now),
    ...presentValues(total, currency),
    status: contractStatus(contract, now),
    name: details.name,
    description: details.description,
    tags: [...(details.tags ?? [])],
    contract_link: details.link,
    custom_attributes: contract.metadata,
    customer: customer && presentCustomer(customer),
    invoice_payer_customer_id: payerCustomerId,
    invoice_payer_customer: payer && presentCustomer(payer),
    bill_parent_customer: payer !== undefined && payer.id === customer?.parentCustomerId,
    anchor_date: formatTimestamp(contract.anchor),
    proration_policy: contract.isProrated ? basis : 'none',
    renewal_policy: details.renewalPolicy ?? 'do_not_renew',
    renewal_reminder_date: formatOptionalTimestamp(details.renewalReminderAt),
    major_version: (details.renewals ?? 0) + 1,
    previous_contract_id: contract.previousSubscriptionId,
    next_contract_id: around.nextId,
    original_end_date: formatOptionalTimestamp(cancellation?.originalEnd),
    end_reason: cancellation?.reason,
    end_notes: cancellation?.notes,
    total_contract_value: total.lifetime?.toString(),
    phases: phases.map(({ shown }) => shown),
    current_phase: phases.findLast((phase) => appliesAt(phase, now) && appliesAt(contract, now))
      ?.shown,
    line_items: await mapYielding(contract.lines, (line) => {
      const values = byLine.get(line.id) as Values;
      return {
        ...presentPricedLine(contract, line, now),
        ...presentValues(values, currency),
        total_contract_line_value: values.lifetime?.toString(),
      };
    }),
  };
}

function contractStatus(contract: Subscription, now: Instant): ContractResponse['status'] {
  const status = statusAt(contract, now);
  if (status === 'cancelled') return contract.cancellation?.successorId ? 'superseded' : 'expired';
  return status === 'draft' || status === 'paused' ? status : 'active';
}

function presentValues(
  values: Values,
  currency: string,
): z.output<z.ZodObject<typeof valueFields>> {
  return {
    monthly_recurring_revenue: roundMoney(values.annual.div(12), currency).toString(),
    annual_recurring_revenue: values.annual.toString(),
    total_billed: values.billed.toString(),
    billed_to: formatOptionalTimestamp(values.billedTo),
    value_calculation_warning: values.warning,
  };
}

/** The named phases, the trial and the pauses, by their start. */
function phasesOf(
  contract: Subscription,
): { start: Instant; end?: Instant; shown: z.output<typeof phaseResponse> }[] {
  const { id, start, end, trial } = contract;
  const named = contract.phases.length > 0 ? contract.phases : [{ id, start, end, metadata: {} }];
  const trials = trial ? [{ ...trial, id: `${id}_trial`, metadata: {} }] : [];
  return [
    ...named.map((phase) => ({ name: 'Contract', type: 'active' as const, ...phase })),
    ...trials.map((phase) => ({ ...phase, name: 'Trial', type: 'trial' as const })),
    ...contract.pauses.map((pause) => ({ ...pause, name: 'Pause', type: 'pause' as const })),
  ]
    .sort((one, other) => one.start - other.start)
    .map((phase) => ({
      start: phase.start,
      end: phase.end,
      shown: {
        id: phase.id,
        name: phase.name ?? 'Phase',
        phase_type: phase.type,
        start_date: formatTimestamp(phase.start),
        end_date: formatOptionalTimestamp(phase.end),
        phase_metadata: phase.metadata,
      },
    }));
}
