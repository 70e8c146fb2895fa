import type { WorkerTask } from '../../platform/worker-pool.js';

export type Pair = readonly [label: string, value: string];

export interface SheetRow {
  readonly title: string;
  readonly notes: readonly string[];
  /** One for each of the sheet's columns. */
  readonly cells: readonly string[];
}

/** A document as text alone, ready to be laid out in a worker thread. */
export interface Sheet {
  readonly title: string;
  /** Printed across every page. */
  readonly watermark?: string;
  readonly facts: readonly Pair[];
  readonly parties: readonly { readonly heading: string; readonly lines: readonly string[] }[];
  readonly opening: readonly string[];
  /** The headings of the figures, to the right of the description. */
  readonly columns: readonly string[];
  readonly rows: readonly SheetRow[];
  readonly totals: readonly { readonly pair: Pair; readonly isBold?: boolean }[];
  readonly closing: readonly string[];
  /** Names the document at the foot of every page. */
  readonly reference: string;
  readonly createdAt: number;
}

export const RENDER_SHEET: WorkerTask<Sheet, Uint8Array> = {
  module: 'billing/pdf/render-sheet',
  name: 'renderSheet',
};
