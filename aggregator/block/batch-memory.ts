/** Twice a full batch. Pages that are never written cost nothing. */
const AREA_BYTES = 64 * 1024 * 1024;

/**
 * The memory that one claim's batches pass through, shared with the workers. New buffers of this
 * size for each batch would each set off a full collection. A claim that fails takes its areas
 * with it, so an insert that is still on its way never has its bytes written over.
 */
export class BatchMemory {
  /** Free again once its batch is encoded. */
  readonly frames: Buffer = Buffer.from(new SharedArrayBuffer(AREA_BYTES));
  readonly #blocks = [new SharedArrayBuffer(AREA_BYTES), new SharedArrayBuffer(AREA_BYTES)];

  /** They take turns, since one block is encoded while the last is inserted. */
  nextBlockArea(): SharedArrayBuffer {
    return this.#blocks.reverse()[0] as SharedArrayBuffer;
  }
}
