import { fileURLToPath } from 'node:url';
import { launchProgram } from '../test/support/program.js';
import { driveFlatOut, forSeconds } from './driver/drive.js';
import type { Traffic } from './driver/traffic.js';
import { cpuSeconds } from './process-usage.js';

const SERVER = fileURLToPath(new URL('ceiling-server.js', import.meta.url));
const WARM_UP_SECONDS = 1;
const SECONDS = 8;

export interface Ceiling {
  readonly perSecond: number;
  /** Well under 1 would mean that the driver, and not the server, was the limit. */
  readonly serverCores: number;
}

/** What bare uWebSockets.js makes of the same traffic, from the same driver. */
export async function measureCeiling(traffic: Traffic, connections: number): Promise<Ceiling> {
  const server = launchProgram([], {}, { command: [process.execPath, SERVER] });
  try {
    const port = Number((await server.printed(/port (\d+)\n/))[1]);
    await driveFlatOut(port, traffic, connections, forSeconds(WARM_UP_SECONDS));
    const before = { count: traffic.count, time: performance.now(), cpu: cpuSeconds(server.pid) };
    await driveFlatOut(port, traffic, connections, forSeconds(SECONDS));
    const seconds = (performance.now() - before.time) / 1000;
    return {
      perSecond: (traffic.count - before.count) / seconds,
      serverCores: (cpuSeconds(server.pid) - before.cpu) / seconds,
    };
  } finally {
    await server.kill();
  }
}
