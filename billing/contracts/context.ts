import type { SubscriptionContext } from '../../subscriptions/context.js';
import type { Invoices } from '../invoices/invoices.js';
import type { ContractSettings } from './settings.js';

/** A contract is a subscription, so its routes edit the same records through the same store. */
export interface ContractContext extends SubscriptionContext {
  readonly invoices: Invoices;
  readonly settings: ContractSettings;
}

export const TAG = 'Contracts';
