import { Counter, type Registry } from 'prom-client';

export interface WalletMetrics {
  readonly entries: Counter<'type' | 'reason'>;
  readonly autoTopUps: Counter<'outcome'>;
  readonly skippedExpiries: Counter<'reason'>;
}

export function createWalletMetrics(registry: Registry): WalletMetrics {
  const registers = [registry];
  return {
    entries: new Counter({
      name: 'meterline_wallet_transactions_total',
      help: 'Completed wallet transactions',
      labelNames: ['type', 'reason'],
      registers,
    }),
    autoTopUps: new Counter({
      name: 'meterline_auto_top_ups_total',
      help: 'Automatic top-ups that were made directly or invoiced, and suspensions',
      labelNames: ['outcome'],
      registers,
    }),
    skippedExpiries: new Counter({
      name: 'meterline_credit_expiries_skipped_total',
      help: 'Write-offs of expired credits that a setting put off',
      labelNames: ['reason'],
      registers,
    }),
  };
}
