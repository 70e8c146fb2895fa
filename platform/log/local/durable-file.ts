import { open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';

/** After a power cut the path holds all of `content`, or what it held before. */
export async function writeFileDurably(path: string, content: Buffer | string): Promise<void> {
  const draftPath = `${path}.draft`;
  const draft = await open(draftPath, 'w', 0o600);
  try {
    await draft.writeFile(content);
    await draft.sync();
  } catch (error) {
    await rm(draftPath, { force: true });
    throw error;
  } finally {
    await draft.close();
  }
  await rename(draftPath, path);
  await syncDirectory(dirname(path));
}

export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  try {
    await directory.sync();
  } finally {
    await directory.close();
  }
}
