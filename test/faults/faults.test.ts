import { afterAll, beforeAll, describe } from 'vitest';
import { type Servers, startServers } from '../servers/servers.js';
import { KAFKA_FAULTS } from './kafka-faults.js';
import { LOCAL_FAULTS } from './local-faults.js';
import { runFaults } from './run-faults.js';

let servers: Servers;

beforeAll(async () => {
  servers = await startServers();
}, 300_000);
afterAll(() => servers?.stop());

describe('two gateways and two aggregators on Kafka', () => {
  runFaults('kafka', () => servers, KAFKA_FAULTS);
});

describe('one process on the local log', () => {
  runFaults('local', () => servers, LOCAL_FAULTS);
});
