import { once } from 'node:events';
import type { Command } from './command.js';
import { type Instance, startInstance } from './instance.js';
import { stopSignal } from './stop-signal.js';

export const serve: Command = {
  help: `Usage: meterline serve

Migrates the stores and serves until SIGTERM or Ctrl-C. Settings come from the environment.`,
  async run({ variables }): Promise<number> {
    const stopping = stopSignal();
    const stopped = once(stopping, 'abort');
    const instance = await startInstance({ variables });
    try {
      const { url, transport, platform } = instance;
      platform.logger.info({ url, transport, roles: [...platform.roles] }, 'Ready');
      console.log(banner(instance, Boolean(variables.METERLINE_API_KEY?.trim())));
      await stopped;
      platform.logger.info('Draining');
    } finally {
      await instance.stop();
    }
    return 0;
  },
};

function banner({ url, newKey, platform }: Instance, keyIsSet: boolean): string {
  const address = `Meterline is listening on ${url}`;
  if (!platform.roles.has('api')) return `${address}, for probes only`;
  const earlierKey = keyIsSet
    ? 'API key: the value of METERLINE_API_KEY'
    : 'API key: the one shown at the first start. For another: meterline keys create';
  return `${address}
${newKey ? `API key (shown only this once): ${newKey}` : earlierKey}

Send an event:
  curl ${url}/v1/events -H "x-api-key: ${newKey ?? '$METERLINE_API_KEY'}" -H 'content-type: application/json' -d '{"event_name":"api_call","external_customer_id":"acme","properties":{"tokens":120}}'
`;
}
