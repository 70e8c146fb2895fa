import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { readSettings } from '../../platform/read-settings.js';
import type { SubscriptionListener } from '../../subscriptions/hooks.js';
import type { SubscriptionsModule } from '../../subscriptions/module.js';
import type { Invoices } from '../invoices/invoices.js';
import { changeRequestRoutes } from './change-requests.js';
import type { ContractContext } from './context.js';
import { historyRoutes } from './history-routes.js';
import { contractLifeCycleRoutes } from './life-cycle-routes.js';
import { previewRoutes } from './preview-routes.js';
import { refuseOverlap } from './renewals/succession.js';
import { renewalJob, scheduleTasks } from './renewals/tasks.js';
import { contractRoutes } from './routes.js';
import { scheduleRoute } from './schedule-route.js';
import { contractSettings } from './settings.js';
import { softDateRoute } from './soft-date-route.js';

export interface ContractsDependencies {
  readonly platform: Platform;
  readonly subscriptions: SubscriptionsModule;
  readonly invoices: Invoices;
}

export interface ContractsModule extends Module, SubscriptionListener {
  /** For checkout, which makes and amends contracts. */
  readonly context: ContractContext;
}

export function createContracts({
  platform,
  subscriptions,
  invoices,
}: ContractsDependencies): ContractsModule {
  const settings = readSettings(contractSettings, platform.variables);
  const context = { ...subscriptions.context, invoices, settings };
  const routes = [
    contractRoutes,
    contractLifeCycleRoutes,
    changeRequestRoutes,
    historyRoutes,
    scheduleRoute,
    previewRoutes,
    softDateRoute,
  ].flatMap((declare) => declare(context));
  return {
    context,
    routes,
    jobs: [renewalJob(context)],
    async followSubscriptions(transaction, events): Promise<void> {
      for (const event of events) {
        await refuseOverlap(transaction, event);
        await scheduleTasks(transaction, event);
      }
    },
  };
}
