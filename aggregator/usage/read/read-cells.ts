import { floorTo } from '../../../core/calendar/dates.js';
import { windowAt } from '../../../core/calendar/windows.js';
import { HOUR_MS, type Instant } from '../../../core/clock.js';
import { groupBy } from '../../../core/group-by.js';
import type { ClickHouse } from '../../../platform/clickhouse/clickhouse.js';
import type { Cell } from './cell.js';
import { type CellRow, cellQuery, type Slot, shapeOf } from './cell-query.js';

/** Rows of inline tables and cuts in one query. It keeps the text to about a megabyte. */
const QUERY_WEIGHT = 10_000;
/** With more hours than this to read from events, listing them costs more than it saves. */
const MOST_RAW_HOURS = 200;
/** New events can split another hour between two passes, but must not keep a read going. */
const MOST_PASSES = 3;

/**
 * Reads each slot's cells. The first pass trusts the rollups. Where it finds that a boundary
 * falls among an hour's events, the slot is read again with that hour taken from the events. Each
 * hour comes whole from one source in one query, so nothing is counted twice or missed.
 */
export async function readCells(
  clickhouse: ClickHouse,
  slots: readonly Slot[],
): Promise<Map<Slot, Cell[]>> {
  const cellsBySlot = new Map<Slot, Cell[]>();
  let pending = slots.filter(
    ({ plan, request }) => plan.parts.length > 0 && request.externalCustomerIds.length > 0,
  );
  for (const slot of pending) {
    readFromEvents(
      slot,
      slot.voids.map((event) => event.timestamp),
    );
  }
  for (let pass = 1; pending.length > 0; pass++) {
    const again: Slot[] = [];
    for (const batch of batches(pending)) {
      const rows = await clickhouse.query<CellRow>(cellQuery(batch));
      for (const [index, own] of groupBy(rows, (row) => row.slot)) {
        const slot = batch[index] as Slot;
        const split = splitInstants(slot, own);
        if (split.length === 0) cellsBySlot.set(slot, own.map(toCell));
        else {
          if (pass < MOST_PASSES) readFromEvents(slot, split);
          else slot.rawHours = 'all';
          again.push(slot);
        }
      }
    }
    pending = again;
  }
  return cellsBySlot;
}

function readFromEvents(slot: Slot, instants: readonly Instant[]): void {
  if (slot.rawHours === 'all') return;
  for (const instant of instants) slot.rawHours.add(floorTo(instant, HOUR_MS));
  if (slot.rawHours.size > MOST_RAW_HOURS) slot.rawHours = 'all';
}

function splitInstants({ plan: { bucketGrid }, rawHours }: Slot, rows: CellRow[]): Instant[] {
  if (rawHours === 'all') return [];
  return rows
    .filter(
      (row) =>
        row.split_hour !== 0 ||
        (bucketGrid && windowAt(bucketGrid, Number(row.cell_first)).end <= Number(row.cell_last)),
    )
    .map((row) => Number(row.cell_first));
}

function* batches(slots: readonly Slot[]): Generator<Slot[]> {
  for (const alike of groupBy(slots, shapeOf).values()) {
    let batch: Slot[] = [];
    let weight = 0;
    for (const slot of alike) {
      batch.push(slot);
      weight += weightOf(slot);
      if (weight < QUERY_WEIGHT) continue;
      yield batch;
      [batch, weight] = [[], 0];
    }
    if (batch.length > 0) yield batch;
  }
}

function weightOf({ request, plan, voids, rawHours }: Slot): number {
  const customers = request.externalCustomerIds === 'all' ? 1 : request.externalCustomerIds.length;
  const hours = rawHours === 'all' ? 0 : rawHours.size;
  return customers * plan.parts.length + plan.cuts.length / 4 + voids.length + hours;
}

function toCell(row: CellRow): Cell {
  return {
    group: row.cell_group,
    firstAt: Number(row.cell_first),
    eventCount: Number(row.cell_events),
    total: BigInt(row.cell_total ?? 0),
    maximum: BigInt(row.cell_maximum ?? 0),
    latest: BigInt(row.cell_latest ?? 0),
    moment: BigInt(row.cell_moment ?? 0),
    newMembers: Number(row.new_members ?? 0),
    newInWindow: Number(row.new_in_window ?? 0),
  };
}
