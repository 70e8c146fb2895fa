import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

const LOOPBACK = '127.0.0.1';
const ANSWER_DEADLINE_MS = 120_000;
const CONTENT_LENGTH = /\r\ncontent-length: *(\d+)/i;

/** Read into at once and never kept, so all connections can share it. */
const readBuffer = Buffer.allocUnsafe(64 * 1024);

export function renderRequest(method: string, path: string, key: string, body = ''): Buffer {
  const content =
    body && `content-type: application/json\r\ncontent-length: ${Buffer.byteLength(body)}\r\n`;
  return Buffer.from(
    `${method} ${path} HTTP/1.1\r\nhost: ${LOOPBACK}\r\nx-api-key: ${key}\r\n${content}\r\n${body}`,
  );
}

/**
 * One request at a time to a loopback port. The driver shares its cores with what it measures, and
 * Node's HTTP client would cost more than the server does.
 */
export class Connection {
  readonly #socket: Socket;
  #received = '';
  #waiting: { resolve(status: number): void; reject(error: Error): void } | undefined;

  private constructor(port: number) {
    const onread = { buffer: readBuffer, callback: (count: number): boolean => this.#read(count) };
    this.#socket = connect({ host: LOOPBACK, port, noDelay: true, onread });
    this.#socket.setTimeout(ANSWER_DEADLINE_MS, () => this.#socket.destroy());
    this.#socket.on('error', () => {});
    this.#socket.on('close', () => this.#waiting?.reject(new Error('The connection closed')));
  }

  static async open(port: number): Promise<Connection> {
    const connection = new Connection(port);
    await once(connection.#socket, 'connect');
    return connection;
  }

  get isOpen(): boolean {
    return this.#socket.writable;
  }

  /** Resolves to the answer's status. */
  send(request: Buffer): Promise<number> {
    return new Promise((resolve, reject) => {
      this.#waiting = { resolve, reject };
      if (this.isOpen) this.#socket.write(request);
      else reject(new Error('The connection closed'));
    });
  }

  close(): void {
    this.#socket.destroy();
  }

  #read(count: number): boolean {
    const text = this.#received + readBuffer.toString('latin1', 0, count);
    const bodyStart = text.indexOf('\r\n\r\n') + 4;
    const isWhole =
      bodyStart >= 4 && text.length >= bodyStart + Number(CONTENT_LENGTH.exec(text)?.[1] ?? 0);
    this.#received = isWhole ? '' : text;
    if (isWhole) this.#waiting?.resolve(Number(text.slice(9, 12)));
    return true;
  }
}
