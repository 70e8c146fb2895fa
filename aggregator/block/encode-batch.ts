import { customerSlot } from '../../core/byte-hash.js';
import { JsonSyntaxError, JsonTooDeepError } from '../../core/json-scanner.js';
import { EventCursor } from '../../platform/frames/event-cursor.js';
import type { CompiledRule } from '../compiled-rule.js';
import { firstCopies } from '../dedup/first-copies.js';
import type { InspectedBatch } from '../dedup/inspect-batch.js';
import type { BatchActivity } from '../pipeline.js';
import { PLACE_BITS } from '../sequence.js';
import { ActivityTally } from './activity-tally.js';
import { EventColumns, writeBytes, writeText } from './event-columns.js';
import type { FrameProblem, PackedFrame } from './packed-batch.js';
import { orderRows } from './row-order.js';
import type { NamedRules, RuleIndex } from './rule-index.js';

export interface EncodingInput {
  readonly inspected: InspectedBatch;
  /** The places of the events that an earlier batch has stored. */
  readonly duplicates: readonly number[];
  readonly batchNumber: number;
  readonly windowMs: number;
  readonly blockArea: SharedArrayBuffer | undefined;
}

export interface EncodedBatch {
  readonly block: Uint8Array;
  readonly rows: number;
  readonly measures: number;
  /** Of its rows, which leave out the duplicates. */
  readonly lastArrival: number;
  readonly duplicateCount: number;
  readonly activity: BatchActivity;
  readonly problems: readonly FrameProblem[];
}

const WARMED_EVENTS = 64;
const CACHE_LINE_BYTES = 64;

/** Kept from batch to batch, so that its buffers grow only once. */
const columns = new EventColumns();

/** Measures a batch's new events and lays them out for one insert. Equal input, equal bytes. */
export function encodeBatch(input: EncodingInput, rules: RuleIndex): EncodedBatch {
  const { inspected } = input;
  const places = firstCopies(inspected, input.duplicates, input.windowMs);
  const order = orderRows(inspected, places);
  const { environmentIds, customers, names } = order;
  const rulesByName = names.texts.map((name, number) =>
    rules.named(environmentIds[names.scopes[number] as number] as string, name),
  );
  const writer = new RowWriter(input, rules.version, order.sorted);
  let lastCustomer = -1;
  columns.clear();
  for (const run of order.runs) {
    const customer = order.customerNumbers[run[0] as number] as number;
    const name = order.nameNumbers[run[0] as number] as number;
    const environment = customers.scopes[customer] as number;
    if (customer !== lastCustomer) {
      const environmentId = environmentIds[environment] as string;
      writer.activity.startCustomer(environmentId, customers.texts[customer] as string);
      lastCustomer = customer;
    }
    writer.writeRun(run, environment, name, rulesByName[name] as NamedRules);
  }
  const keys = { environment_id: environmentIds, event_name: names.texts };
  return {
    block: columns.toBlock(writer.rows, keys, input.blockArea),
    rows: writer.rows,
    measures: writer.measures,
    lastArrival: writer.lastArrival,
    duplicateCount: inspected.count - places.length,
    activity: writer.activity.finish(),
    problems: [...inspected.problems, ...writer.problems],
  };
}

class RowWriter {
  readonly activity = new ActivityTally();
  readonly problems: FrameProblem[] = [];
  rows = 0;
  measures = 0;
  lastArrival = 0;
  readonly #batch: InspectedBatch;
  readonly #cursor: EventCursor;
  readonly #ruleVersion: number;
  /** The halves of the batch's first sequence, which may be too large for one number. */
  readonly #sequenceLow: number;
  readonly #sequenceHigh: number;

  readonly #sorted: Uint32Array;
  #visited = 0;
  /** Only there so that the compiler keeps the loads of `#warmUp`. */
  touched = 0;

  constructor({ inspected, batchNumber }: EncodingInput, ruleVersion: number, sorted: Uint32Array) {
    this.#sorted = sorted;
    this.#batch = inspected;
    this.#cursor = new EventCursor(Buffer.from(inspected.bytes));
    this.#ruleVersion = ruleVersion;
    this.#sequenceLow = batchNumber << PLACE_BITS;
    this.#sequenceHigh = Math.floor(batchNumber / 2 ** (32 - PLACE_BITS));
  }

  writeRun(run: Uint32Array, environment: number, name: number, named: NamedRules): void {
    const { values } = columns;
    const { starts, frames, frameIndexes, hashes } = this.#batch;
    const cursor = this.#cursor;
    const { view } = cursor;
    let slot = -1;
    this.activity.startRun(named.rules.length);
    for (let index = 0; index < run.length; index++) {
      if (this.#visited++ % WARMED_EVENTS === 0) this.#warmUp(this.#visited - 1);
      const place = run[index] as number;
      const frame = frames[frameIndexes[place] as number] as PackedFrame;
      cursor.moveTo(starts[place] as number);
      if (!this.#loadProperties(named, frame)) continue;
      if (slot === -1) slot = customerSlot(view, cursor.customerStart, cursor.customerEnd);
      values.environment_id.uint32(environment);
      writeBytes(values.external_customer_id, view, cursor.customerStart, cursor.customerEnd);
      values.event_name.uint32(name);
      writeBytes(values.event_id, view, cursor.idStart, cursor.idEnd);
      values.timestamp.uint64(cursor.timestamp);
      values.received_at.uint64(frame.receivedAt);
      writeBytes(values.source, view, cursor.sourceStart, cursor.sourceEnd);
      writeBytes(values.properties, view, cursor.propertiesStart, cursor.propertiesEnd);
      values.sequence.uint32(this.#sequenceLow | place);
      values.sequence.uint32(this.#sequenceHigh);
      values.identity_hash.uint32(hashes[place * 2] as number);
      values.identity_hash.uint32(hashes[place * 2 + 1] as number);
      values.customer_slot.uint16(slot);
      values.rule_version.uint32(this.#ruleVersion);
      this.#writeMeasures(named);
      this.rows++;
      if (frame.receivedAt > this.lastArrival) this.lastArrival = frame.receivedAt;
    }
  }

  /** Sorted events lie all over the batch. Touched together, their cache misses overlap. */
  #warmUp(from: number): void {
    const { starts, frameIndexes, hashes } = this.#batch;
    const { bytes } = this.#cursor;
    const last = bytes.length - 1;
    let touched = 0;
    for (let index = from; index < Math.min(from + WARMED_EVENTS, this.#sorted.length); index++) {
      const place = this.#sorted[index] as number;
      const start = starts[place] as number;
      touched ^= (frameIndexes[place] as number) ^ (hashes[place * 2] as number);
      for (let line = 0; line < 3; line++) {
        touched ^= bytes[Math.min(last, start + line * CACHE_LINE_BYTES)] as number;
      }
    }
    this.touched = touched;
  }

  /** The gateway checks properties, so only a frame from elsewhere can fail here. */
  #loadProperties({ properties }: NamedRules, frame: PackedFrame): boolean {
    const cursor = this.#cursor;
    try {
      properties.load(cursor.bytes, cursor.propertiesStart);
      return true;
    } catch (error) {
      if (!(error instanceof JsonSyntaxError || error instanceof JsonTooDeepError)) throw error;
      const id = JSON.stringify(cursor.identity().eventId);
      this.problems.push({ offset: frame.offset, reason: `Event ${id} has damaged properties` });
      return false;
    }
  }

  #writeMeasures({ rules, numbers }: NamedRules): void {
    const { values } = columns;
    for (let index = 0; index < rules.length; index++) {
      const rule = rules[index] as CompiledRule;
      if (rule.measure() !== undefined) continue;
      values.rule_numbers.uint32(numbers[index] as number);
      values.quantities.copy(rule.quantity.bytes, 0, 16);
      writeText(values.members, rule.member);
      this.activity.add(index, numbers[index] as number, rule.quantity);
      this.measures++;
    }
    columns.arrayEnds.uint64(this.measures);
  }
}
