import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { writeFileDurably } from './durable-file.js';

const FILE_NAME = 'checkpoint.json';

const checkpointSchema = z.object({
  version: z.literal(1),
  logId: z.string(),
  durableEnd: z.int(),
  committed: z.int(),
});

/** Lower bounds, saved now and then. Losing them loses no record. */
export interface Checkpoint {
  /** Every record before this offset was once durable, so damage there is no torn write. */
  readonly durableEnd: number;
  readonly committed: number;
}

export async function readCheckpoint(directory: string, logId: string): Promise<Checkpoint> {
  const saved = await readFile(join(directory, FILE_NAME), 'utf8')
    .then((text) => checkpointSchema.parse(JSON.parse(text)))
    .catch(() => undefined);
  return saved?.logId === logId ? saved : { durableEnd: 0, committed: 0 };
}

export function writeCheckpoint(
  directory: string,
  logId: string,
  checkpoint: Checkpoint,
): Promise<void> {
  const saved: z.infer<typeof checkpointSchema> = { version: 1, logId, ...checkpoint };
  return writeFileDurably(join(directory, FILE_NAME), JSON.stringify(saved));
}
