import { z } from 'zod';
import { OperatorError } from '../core/errors.js';
import { nameField } from '../platform/http/fields.js';
import { newKeyBody } from '../platform/keys/routes.js';
import type { Command, Invocation } from './command.js';
import { readFlags } from './read-flags.js';
import type { KeysRequest } from './tasks/keys-task.js';
import { runTask } from './tasks/run-task.js';

const flags = z.object({
  name: newKeyBody.shape.name,
  scope: newKeyBody.shape.scope.default('admin'),
  'rate-limit': newKeyBody.shape.requests_per_second,
  environment: nameField.optional(),
  'new-environment': nameField.optional(),
});

export const keys: Command = {
  help: `Usage: meterline keys create [--scope ingest|read|admin] [--name TEXT] [--rate-limit N]
                             [--environment NAME | --new-environment NAME]
       meterline keys list [--environment NAME]
       meterline keys revoke ID

create prints the new key and nothing else. It is an admin key of the default environment unless
told otherwise. The command needs the server's store settings, and no key.`,
  options: Object.fromEntries(Object.keys(flags.shape).map((name) => [name, { type: 'string' }])),
  takesOperands: true,
  run(invocation): Promise<number> {
    const options = readRequest(invocation);
    const existingData = options.action !== 'create';
    return runTask(invocation.variables, { name: 'keys', options }, { existingData });
  },
};

function readRequest({ operands, options }: Invocation): KeysRequest {
  const data = readFlags(flags, options);
  const { name, scope, environment, 'new-environment': newEnvironment } = data;
  const [action, id, ...rest] = operands;
  if (action === 'revoke' && id !== undefined && rest.length === 0) return { action, id };
  if (action === 'list' && id === undefined) return { action, environment };
  if (action !== 'create' || id !== undefined) {
    throw new OperatorError('Say create, list or revoke ID. See: meterline keys --help');
  }
  if (environment !== undefined && newEnvironment !== undefined) {
    throw new OperatorError('Give --environment or --new-environment, not both');
  }
  return {
    action,
    environment: newEnvironment ?? environment ?? 'default',
    isNewEnvironment: newEnvironment !== undefined,
    key: { name, scope, requestsPerSecond: data['rate-limit'] },
  };
}
