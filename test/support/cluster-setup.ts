import { startServers } from '../servers/servers.js';
import type { SharedServers } from './cluster.js';

/** Starts the servers once for a whole run. The test processes inherit their addresses. */
export default async function setUp(): Promise<() => Promise<void>> {
  const servers = await startServers();
  const shared: SharedServers = {
    variables: servers.variables,
    kafkaSecurity: servers.kafka.secure,
  };
  process.env.METERLINE_TEST_SERVERS = JSON.stringify(shared);
  return servers.stop;
}
