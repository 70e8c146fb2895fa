import { randomUUID } from 'node:crypto';

/** Keeps batches of events while the server cannot. Several processes may share one. */
export interface Fallback {
  /** Resolves only once the text is durable. A reader must never see part of it. */
  save(name: string, text: string): Promise<void>;
  list(): AsyncIterable<string>;
  /** Undefined if another process has removed it. */
  load(name: string): Promise<string | undefined>;
  remove(name: string): Promise<void>;
}

/** The version is that of the content: JSON Lines, an event a line. */
const BATCH_NAME = /^meterline-\d+-[0-9a-f-]+\.v1\.jsonl$/;

export function saveBatch(fallback: Fallback, lines: readonly string[]): Promise<void> {
  return fallback.save(`meterline-${Date.now()}-${randomUUID()}.v1.jsonl`, `${lines.join('\n')}\n`);
}

/** Removes each batch once `deliver` has resolved for it. Other files are left alone. */
export async function drainBatches(
  fallback: Fallback,
  deliver: (lines: readonly string[]) => Promise<void>,
): Promise<void> {
  for await (const name of fallback.list()) {
    const text = BATCH_NAME.test(name) ? await fallback.load(name) : undefined;
    if (text === undefined) continue;
    const lines = text.split('\n').filter((line) => line.trim() !== '');
    if (lines.length > 0) await deliver(lines);
    await fallback.remove(name);
  }
}
