import { once } from 'node:events';
import { startServers } from './servers.js';

const servers = await startServers();
const interrupted = Promise.race(['SIGINT', 'SIGTERM', 'SIGHUP'].map((s) => once(process, s)));
for (const [name, value] of Object.entries(servers.variables)) {
  console.log(`export ${name}=${value}`);
}
console.error('\nPaste these into another shell and run `npm start`. Ctrl-C deletes the data.');
await interrupted;
await servers.stop();
