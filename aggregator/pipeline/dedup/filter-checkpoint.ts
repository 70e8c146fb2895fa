import { mkdir, open, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { z } from 'zod';
import { type Generation, IdFilter } from './id-filter.js';

const CHECKPOINT_VERSION = 1;
const MANIFEST = 'manifest.json';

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

  /** Call while no worker is adding to the filter: it takes its copy before it first waits. */
  async save(filter: IdFilter, digestOf: (batch: number) => Promise<string>): Promise<void> {
    const { coversFrom, throughBatch } = filter;
    const entries = filter.generations.map((generation) => this.#snapshot(generation));
    await mkdir(this.#directory, { recursive: true });
    for (const { words, saved, copy } of entries) {
      if (copy !== undefined) await writeFile(path.join(this.#directory, fileOf(saved)), copy);
      this.#saved.set(words, saved);
    }
    const generations = entries.map(({ saved }) => saved);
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

  #snapshot({ words, ...facts }: Generation): {
    words: Int32Array;
    saved: SavedGeneration;
    copy?: Uint8Array;
  } {
    const saved = this.#saved.get(words);
    if (saved?.ids === facts.ids && saved.batches === facts.batches) return { words, saved };
    const copy = new Uint8Array(words.buffer).slice();
    return { words, copy, saved: { ...facts, bytes: copy.length, checksum: crc32(copy) } };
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
