// The built program on a clock that stands still, with routes to move it and to start its work.
import { z } from 'zod';
import { startInstance } from '../../../dist/cli/instance.js';
import { wireModules } from '../../../dist/cli/wire-modules.js';
import { readRoute } from '../../../dist/platform/http/route.js';

let now = Number(process.env.SIMULATED_TIME);

const control = (name, action) =>
  readRoute({
    method: 'POST',
    path: `/control/${name}`,
    operationId: name,
    summary: name,
    tag: 'Control',
    scope: 'admin',
    body: z.object({ time: z.number(), name: z.string(), id: z.string() }).partial(),
    handle: async ({ environmentId, body }) => action(body, environmentId),
  });

const instance = await startInstance({
  variables: process.env,
  clock: { now: () => now },
  repeatJobs: false,
  wire(platform) {
    const modules = wireModules(platform);
    const credits = modules.find((module) => 'autoTopUp' in module);
    const routes = [
      control('clock', ({ time }) => {
        now = time;
      }),
      control('job', ({ name }) => instance.jobs.runNow(name)),
      control('evaluate', ({ id }, environmentId) => credits.autoTopUp(environmentId, id)),
      control('audit', async () => {
        const differences = [];
        for (const audit of modules.flatMap(({ audits = [] }) => audits)) {
          for await (const difference of audit.run()) differences.push(difference);
        }
        return differences;
      }),
    ];
    return [...modules, { routes }];
  },
});
process.once('SIGTERM', () => instance.stop().then(() => process.exit(0)));
console.log(`listening on ${instance.url}, for probes`);
