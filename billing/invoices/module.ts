import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';

export interface InvoicesDependencies {
  readonly platform: Platform;
}

export type InvoicesModule = Module;

export function createInvoices(_dependencies: InvoicesDependencies): InvoicesModule {
  return {};
}
