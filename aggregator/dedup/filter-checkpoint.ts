import { mkdir, open, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { z } from 'zod';
import { copyShared } from '../../core/byte-writer.js';
import { type Generation, IdFilter } from './id-filter.js';

const CHECKPOINT_VERSION = 1;
const MANIFEST = 'manifest.json';
/** Small enough not to hold up the event loop. Every generation is a whole number of these. */
const PIECE_BYTES = 1024 * 1024;

const manifestSchema = z.object({
  version: z.literal(CHECKPOINT_VERSION),
  coversFrom: z.number(),
  throughBatch: z.int(),
  digest: z.string(),
  generations: z.array(
    z.object({
      batches: z.object({ first: z.int(), last: z.int() }),
      ids: z.int(),
      lastArrival: z.number(),
      bytes: z.int(),
      checksum: z.int(),
    }),
  ),
});

type SavedGeneration = z.output<typeof manifestSchema>['generations'][number];

export interface Checkpoint {
  readonly filter: IdFilter;
  /** Of the rows of the filter's last batch, to tell whether the store is still the same. */
  readonly digest: string;
}

/**
 * A filter on disk, which only spares a restart from reading every id again. Nothing is synced:
 * whatever a crash damages fails its checksum.
 */
export class FilterCheckpoint {
  readonly #directory: string;
  readonly #saved = new WeakMap<Int32Array, SavedGeneration>();

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Undefined when there is none. Throws when it is damaged or of another version. */
  async load(): Promise<Checkpoint | undefined> {
    const text = await readFile(path.join(this.#directory, MANIFEST), 'utf8').catch(
      (error: NodeJS.ErrnoException) =>
        error.code === 'ENOENT' ? undefined : Promise.reject(error),
    );
    if (text === undefined) return undefined;
    const manifest = manifestSchema.parse(JSON.parse(text));
    const generations: Generation[] = [];
    for (const saved of manifest.generations) generations.push(await this.#read(saved));
    const filter = new IdFilter(manifest.coversFrom, manifest.throughBatch, generations);
    return { filter, digest: manifest.digest };
  }

  /**
   * Call while no worker is adding to the filter. They may go on once it first waits: bits are
   * only ever set, and those of later batches cause no more than false hits.
   */
  async save(filter: IdFilter, digestOf: (batch: number) => Promise<string>): Promise<void> {
    const { coversFrom, throughBatch } = filter;
    const snapshots = filter.generations.map((generation) => ({ ...generation }));
    await mkdir(this.#directory, { recursive: true });
    const generations: SavedGeneration[] = [];
    for (const snapshot of snapshots) generations.push(await this.#write(snapshot));
    const digest = await digestOf(throughBatch);
    const manifest = { version: CHECKPOINT_VERSION, coversFrom, throughBatch, digest, generations };
    const draft = path.join(this.#directory, `${MANIFEST}.draft`);
    await writeFile(draft, JSON.stringify(manifest));
    await rename(draft, path.join(this.#directory, MANIFEST));
    const kept = new Set([MANIFEST, ...generations.map(fileOf)]);
    for (const name of await readdir(this.#directory)) {
      if (!kept.has(name)) await rm(path.join(this.#directory, name), { force: true });
    }
  }

  async #write({ words, ...facts }: Generation): Promise<SavedGeneration> {
    const known = this.#saved.get(words);
    if (known?.ids === facts.ids && known.batches === facts.batches) return known;
    const saved = { ...facts, bytes: words.byteLength, checksum: 0 };
    const piece = Buffer.allocUnsafeSlow(PIECE_BYTES);
    function* pieces(): Iterable<Buffer> {
      for (let at = 0; at < saved.bytes; at += PIECE_BYTES) {
        copyShared(new Uint8Array(words.buffer, at, PIECE_BYTES), piece, 0);
        saved.checksum = crc32(piece, saved.checksum);
        yield piece;
      }
    }
    const draft = path.join(this.#directory, 'bits.draft');
    await writeFile(draft, pieces());
    await rename(draft, path.join(this.#directory, fileOf(saved)));
    this.#saved.set(words, saved);
    return saved;
  }

  async #read(saved: SavedGeneration): Promise<Generation> {
    const bytes = new Uint8Array(new SharedArrayBuffer(saved.bytes));
    const file = await open(path.join(this.#directory, fileOf(saved)));
    await file.read(bytes, 0, bytes.length, 0).finally(() => file.close());
    if (crc32(bytes) !== saved.checksum) throw new Error(`${fileOf(saved)} is damaged`);
    const words = new Int32Array(bytes.buffer);
    this.#saved.set(words, saved);
    return { words, batches: saved.batches, ids: saved.ids, lastArrival: saved.lastArrival };
  }
}

function fileOf({ batches, checksum }: SavedGeneration): string {
  return `${batches.first}-${batches.last}-${checksum}.bits`;
}
