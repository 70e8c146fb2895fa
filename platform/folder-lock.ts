import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmod, mkdtemp, readdir, rm, symlink } from 'node:fs/promises';
import { connect, createServer, type Socket } from 'node:net';
import path from 'node:path';
import { OperatorError } from '../core/errors.js';

const SOCKET_NAME = /^lock-[0-9a-f]+\.sock$/;
const MAX_SOCKET_PATH_BYTES = 100;

export interface FolderLock {
  /** Takes the connections that other processes make through `connectToHolder`. */
  accept(listener: (socket: Socket) => void): void;
  release(): Promise<void>;
}

/**
 * The lock is a listening socket in the folder, which dies with its process however that ends.
 * Each contender listens first and looks for others second, so two can never both win.
 */
export async function lockFolder(folder: string): Promise<FolderLock> {
  const name = `lock-${randomBytes(6).toString('hex')}.sock`;
  const file = path.join(folder, name);
  const sockets = new Set<Socket>();
  let listener: ((socket: Socket) => void) | undefined;
  const server = createServer((socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    listener?.(socket);
  });
  await withShortPath(file, (address) => once(server.listen(address), 'listening'));
  const release = async (): Promise<void> => {
    server.close();
    for (const socket of sockets) socket.destroy();
    await rm(file, { force: true });
  };
  try {
    await chmod(file, 0o600);
    const holder = await connectToHolder(folder, name);
    if (holder !== undefined) {
      holder.destroy();
      throw new OperatorError(`Another Meterline is using the folder ${folder}`);
    }
  } catch (error) {
    await release();
    throw error;
  }
  for (const stale of await socketsIn(folder, name)) await rm(stale, { force: true });
  return {
    accept(next): void {
      listener = next;
      for (const waiting of sockets) next(waiting);
    },
    release,
  };
}

/** A connection to the process that holds the folder's lock, if one does. */
export async function connectToHolder(folder: string, own?: string): Promise<Socket | undefined> {
  for (const file of await socketsIn(folder, own)) {
    try {
      return await withShortPath(file, async (address) => {
        const socket = connect(address);
        await once(socket, 'connect');
        return socket;
      });
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code !== 'ECONNREFUSED' && code !== 'ENOENT') throw error;
    }
  }
  return undefined;
}

async function socketsIn(folder: string, except: string | undefined): Promise<string[]> {
  const names = await readdir(folder).catch(() => []);
  return names
    .filter((name) => SOCKET_NAME.test(name) && name !== except)
    .map((name) => path.join(folder, name));
}

/** A socket's path is cut off at about 100 bytes, so a deep folder is reached through a link. */
async function withShortPath<Result>(
  file: string,
  use: (address: string) => Promise<Result>,
): Promise<Result> {
  if (Buffer.byteLength(file) <= MAX_SOCKET_PATH_BYTES) return use(file);
  const scratch = await mkdtemp('/tmp/meterline-');
  try {
    await symlink(path.dirname(file), path.join(scratch, 'folder'));
    return await use(path.join(scratch, 'folder', path.basename(file)));
  } finally {
    await rm(scratch, { recursive: true });
  }
}
