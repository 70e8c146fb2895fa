import type { BatchActivity } from '../pipeline.js';
import type { MeasuredQuantity } from '../quantity-units.js';

/** Builds a batch's activity from rows that come grouped by customer and event name. */
export class ActivityTally {
  readonly #environmentIds: string[] = [];
  readonly #externalCustomerIds: string[] = [];
  readonly #customerIndexes: number[] = [];
  readonly #ruleNumbers: number[] = [];
  readonly #eventCounts: number[] = [];
  readonly #magnitudes: number[] = [];
  readonly #peaks: number[] = [];
  /** By the rule's index within the run: its entry, or -1 while it has counted nothing. */
  readonly #entries: number[] = [];

  startCustomer(environmentId: string, externalCustomerId: string): void {
    this.#environmentIds.push(environmentId);
    this.#externalCustomerIds.push(externalCustomerId);
  }

  startRun(ruleCount: number): void {
    for (let index = 0; index < ruleCount; index++) this.#entries[index] = -1;
  }

  add(ruleIndex: number, ruleNumber: number, { magnitude }: MeasuredQuantity): void {
    const entry = this.#entries[ruleIndex] as number;
    if (entry === -1) {
      this.#entries[ruleIndex] = this.#ruleNumbers.push(ruleNumber) - 1;
      this.#customerIndexes.push(this.#externalCustomerIds.length - 1);
      this.#eventCounts.push(1);
      this.#magnitudes.push(magnitude);
      this.#peaks.push(magnitude);
      return;
    }
    this.#eventCounts[entry] = (this.#eventCounts[entry] as number) + 1;
    this.#magnitudes[entry] = (this.#magnitudes[entry] as number) + magnitude;
    if (magnitude > (this.#peaks[entry] as number)) this.#peaks[entry] = magnitude;
  }

  finish(): BatchActivity {
    return {
      environmentIds: this.#environmentIds,
      externalCustomerIds: this.#externalCustomerIds,
      customerIndexes: new Uint32Array(this.#customerIndexes),
      ruleNumbers: new Uint32Array(this.#ruleNumbers),
      eventCounts: new Uint32Array(this.#eventCounts),
      magnitudes: new Float64Array(this.#magnitudes),
      peaks: new Float64Array(this.#peaks),
    };
  }
}
