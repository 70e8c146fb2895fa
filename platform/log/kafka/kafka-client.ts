import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import kafkajs, { type Cluster, type ISocketFactoryArgs, type Kafka } from 'kafkajs';
import type { ClientOptions } from './client-options.js';
import './kafkajs-internals.js';

const KEEP_ALIVE_MS = 30_000;

export class KafkaTimeoutError extends Error {}

/**
 * A kafkajs client that serves until its first failure. kafkajs can hang while it mends or closes
 * a connection, so this cuts the sockets instead, and the caller makes a new client.
 */
export class KafkaClient {
  readonly kafka: Kafka;
  readonly #options: ClientOptions;
  readonly #sockets = new Set<Socket>();
  #isDestroyed = false;

  constructor(options: ClientOptions) {
    this.#options = options;
    // A new client starts from a random broker, so that a dead first one cannot block them all.
    const first = Math.floor(Math.random() * options.brokers.length);
    this.kafka = new kafkajs.Kafka({
      clientId: 'meterline',
      brokers: [...options.brokers.slice(first), ...options.brokers.slice(0, first)],
      sasl: options.sasl,
      connectionTimeout: options.timeoutMs / Math.min(options.brokers.length, 3),
      authenticationTimeout: options.timeoutMs,
      enforceRequestTimeout: false,
      retry: { retries: options.brokers.length, initialRetryTime: 20, maxRetryTime: 200 },
      socketFactory: (target) => this.#openSocket(target),
      logLevel: kafkajs.logLevel.NOTHING,
    });
  }

  /** The layer that talks to single brokers, which kafkajs hands out to partition assigners. */
  newCluster(): Cluster {
    let handed: Cluster | undefined;
    this.kafka.consumer({
      groupId: 'never-joined',
      allowAutoTopicCreation: false,
      readUncommitted: true,
      partitionAssigners: [
        (context) => {
          handed = context.cluster;
          return kafkajs.PartitionAssigners.roundRobin(context);
        },
      ],
    });
    return handed as Cluster;
  }

  /** The work's result, unless it takes longer than the timeout and `extraMs` together. */
  async inTime<Result>(work: Promise<Result>, extraMs = 0): Promise<Result> {
    const limitMs = this.#options.timeoutMs + extraMs;
    let timer: NodeJS.Timeout | undefined;
    const timeout = new Promise<never>((_, reject) => {
      const fail = (): void => reject(new KafkaTimeoutError(`No answer within ${limitMs} ms`));
      timer = setTimeout(fail, limitMs);
    });
    try {
      return await Promise.race([work, timeout]);
    } finally {
      clearTimeout(timer);
    }
  }

  destroy(): void {
    this.#isDestroyed = true;
    for (const socket of this.#sockets) socket.destroy(new Error('The client was closed'));
  }

  #openSocket({ host, port, onConnect }: ISocketFactoryArgs): Socket {
    if (this.#isDestroyed) throw new Error('The client was closed');
    const { tls } = this.#options;
    const socket = tls
      ? connectTls({ ...tls, host, port, servername: isIP(host) ? undefined : host }, onConnect)
      : connect({ host, port }, onConnect);
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    this.#sockets.add(socket);
    socket.once('close', () => this.#sockets.delete(socket));
    return socket;
  }
}

/** Kafka's name for the error behind a failure, such as `OFFSET_OUT_OF_RANGE`. */
export function kafkaErrorType(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  return (error as { type?: string }).type ?? kafkaErrorType(error.cause);
}
