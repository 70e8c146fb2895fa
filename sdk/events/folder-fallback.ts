import { mkdir, open, readdir, readFile, rename, rm } from 'node:fs/promises';
import path from 'node:path';
import type { Fallback } from './fallback.js';

/** Keeps batches as files in `folder`, which is created when it is first needed. */
export function folderFallback(folder: string): Fallback {
  const root = path.resolve(folder);
  return {
    async save(name, text): Promise<void> {
      await mkdir(root, { recursive: true });
      const unfinished = path.join(root, `${name}.tmp`);
      try {
        await syncToDisk(unfinished, text);
        await rename(unfinished, path.join(root, name));
      } catch (error) {
        await rm(unfinished, { force: true });
        throw error;
      }
      // The new name lives in the folder, which Windows cannot open.
      if (process.platform !== 'win32') await syncToDisk(root);
    },
    async *list(): AsyncIterable<string> {
      yield* ((await readdir(root).catch(undefinedIfMissing)) ?? []).sort();
    },
    load: (name) => readFile(path.join(root, name), 'utf8').catch(undefinedIfMissing),
    remove: (name) => rm(path.join(root, name), { force: true }),
  };
}

async function syncToDisk(file: string, text?: string): Promise<void> {
  const handle = await open(file, text === undefined ? 'r' : 'wx');
  try {
    if (text !== undefined) await handle.writeFile(text);
    await handle.sync();
  } finally {
    await handle.close();
  }
}

function undefinedIfMissing(error: { readonly code?: string }): undefined {
  if (error.code !== 'ENOENT') throw error;
}
