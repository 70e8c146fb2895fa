// All that reaches past kafkajs's published types. Check it when the package's version changes.
import { createRequire } from 'node:module';
import type { Broker } from 'kafkajs';

interface RequestQueue {
  readonly pending: readonly unknown[];
  scheduleCheckPendingRequests(): void;
}

interface Encoder {
  writeInt8(value: number): Encoder;
  writeUVarInt(value: number): Encoder;
  writeUVarIntString(value: string): Encoder;
  writeBuffer(value: Buffer): Encoder;
}

interface Decoder {
  readInt16(): number;
  readUVarInt(): number;
  readBytes(length: number): Buffer;
  forward(length: number): void;
}

interface Exchange {
  readonly request: object;
  readonly response: object;
}

interface BrokerInternals {
  readonly versions: Readonly<Record<number, { maxVersion: number }>>;
  lookupRequest(apiKey: number, versions: object): (options: object) => Exchange;
  readonly connectionPool: { send(exchange: Exchange): Promise<string | undefined> };
}

const require = createRequire(import.meta.url);
const RequestQueue: { prototype: RequestQueue } = require('kafkajs/src/network/requestQueue');
const Encoder: new () => Encoder = require('kafkajs/src/protocol/encoder');
const Decoder: new (bytes: Buffer) => Decoder = require('kafkajs/src/protocol/decoder');

// Left alone, every connection re-arms a 1 ms timer for ever, though no request is waiting.
const scheduleCheck = RequestQueue.prototype.scheduleCheckPendingRequests;
RequestQueue.prototype.scheduleCheckPendingRequests = function (this: RequestQueue): void {
  if (this.pending.length > 0) scheduleCheck.call(this);
};

const FETCH = { apiKey: 1, lastLeaderOnlyVersion: 10 };

/** Later versions let a deposed leader answer from its own copy, which may be short or stale. */
export function fetchFromLeaderOnly(broker: Broker): void {
  const fetch = (broker as unknown as BrokerInternals).versions[FETCH.apiKey];
  if (fetch) fetch.maxVersion = Math.min(fetch.maxVersion, FETCH.lastLeaderOnlyVersion);
}

const PRODUCE = { apiKey: 0, versions: require('kafkajs/src/protocol/requests/produce') };

/** Sends a body that is encoded already. kafkajs picks the version and reads the answer. */
export async function produceEncoded(broker: Broker, body: Buffer): Promise<void> {
  const internals = broker as unknown as BrokerInternals;
  const produce = internals.lookupRequest(PRODUCE.apiKey, PRODUCE.versions);
  // It waits for an answer unless `acks` is 0.
  const { request, response } = produce({ acks: -1, topicData: [] });
  const encoder = Object.assign(new Encoder(), { buf: body, offset: body.length });
  await internals.connectionPool.send({
    request: { ...request, encode: async () => encoder },
    response,
  });
}

const METADATA = { apiKey: 3, apiName: 'Metadata', apiVersion: 10 };
const TOPIC_ID_BYTES = 16;

/**
 * The id that Kafka gave the topic at its creation, which kafkajs's own Metadata request is too
 * old to carry. Empty if the broker is too old as well; undefined if it knows no such topic.
 */
export async function readTopicId(broker: Broker, topic: string): Promise<string | undefined> {
  const { versions, connectionPool } = broker as unknown as BrokerInternals;
  if ((versions[METADATA.apiKey]?.maxVersion ?? 0) < METADATA.apiVersion) return '';
  return connectionPool.send({
    request: { ...METADATA, encode: async () => encodeMetadataRequest(topic) },
    response: { decode: async (bytes: Buffer) => bytes, parse: decodeTopicId },
  });
}

function encodeMetadataRequest(topic: string): Encoder {
  return new Encoder()
    .writeUVarInt(0) // The header's tagged fields.
    .writeUVarInt(2) // One topic, asked for by name.
    .writeBuffer(Buffer.alloc(TOPIC_ID_BYTES))
    .writeUVarIntString(topic)
    .writeUVarInt(0)
    .writeBuffer(Buffer.alloc(3)) // Do not create it, nor list what is permitted.
    .writeUVarInt(0);
}

function decodeTopicId(bytes: Buffer): string | undefined {
  const decoder = new Decoder(bytes);
  const skipString = (): void => decoder.forward(Math.max(decoder.readUVarInt() - 1, 0));
  const skipTaggedFields = (): void => {
    for (let left = decoder.readUVarInt(); left > 0; left--) {
      decoder.readUVarInt();
      decoder.forward(decoder.readUVarInt());
    }
  };
  skipTaggedFields();
  decoder.forward(4); // Throttle time.
  for (let brokers = decoder.readUVarInt() - 1; brokers > 0; brokers--) {
    decoder.forward(4); // Node id.
    skipString(); // Host.
    decoder.forward(4); // Port.
    skipString(); // Rack.
    skipTaggedFields();
  }
  skipString(); // Cluster id.
  decoder.forward(4); // Controller id.
  decoder.readUVarInt(); // Number of topics.
  if (decoder.readInt16() !== 0) return undefined;
  skipString(); // Topic name.
  return decoder.readBytes(TOPIC_ID_BYTES).toString('base64url');
}
