import { OperatorError } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import type { Environment, KeyStore, NewKey } from '../../platform/keys/key-store.js';
import type { OperatorTask } from '../../platform/module.js';
import type { Database, Transaction } from '../../platform/postgres/database.js';

export type KeysRequest =
  | {
      action: 'create';
      environment: string;
      isNewEnvironment: boolean;
      key: Omit<NewKey, 'environmentId'>;
    }
  | { action: 'list'; environment: string | undefined }
  | { action: 'revoke'; id: string };

export function keysTask(store: KeyStore, database: Database): OperatorTask {
  async function perform(request: KeysRequest, transaction: Transaction): Promise<string> {
    const environments = await store.listEnvironments(transaction);
    const find = (wanted: string): Environment => {
      const found = environments.find(({ id, name }) => id === wanted || name === wanted);
      if (found !== undefined) return found;
      throw new OperatorError(`No environment "${wanted}" exists: add it with --new-environment`);
    };
    switch (request.action) {
      case 'create': {
        const environment = request.isNewEnvironment
          ? await store.createEnvironment(transaction, request.environment)
          : find(request.environment);
        const key = { ...request.key, environmentId: environment.id };
        return (await store.createKey(transaction, key)).secret;
      }
      case 'revoke':
        return `Revoked ${(await store.revokeKey(transaction, undefined, request.id)).id}`;
      case 'list': {
        const only = request.environment && find(request.environment).id;
        const rows = (await store.listKeys(transaction, only)).map((key) => [
          key.id,
          find(key.environmentId).name,
          key.scope,
          `${key.hint}…`,
          formatTimestamp(key.createdAt),
          key.revokedAt === null ? 'live' : 'revoked',
          key.name,
        ]);
        return table([['ID', 'ENVIRONMENT', 'SCOPE', 'KEY', 'CREATED', 'STATE', 'NAME'], ...rows]);
      }
    }
  }
  return {
    name: 'keys',
    async run(options, reporter): Promise<number> {
      const request = options as KeysRequest;
      reporter.line(await database.transaction((transaction) => perform(request, transaction)));
      return 0;
    },
  };
}

/** Names come from API users, and must not be able to steer the operator's terminal. */
function table(rows: readonly string[][]): string {
  const widths: number[] = [];
  for (const row of rows) {
    row.forEach((cell, index) => {
      widths[index] = Math.max(widths[index] ?? 0, cell.length);
    });
  }
  return rows
    .map((row) => row.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join('  '))
    .map((line) => line.replace(/\p{Control}/gu, '?').trimEnd())
    .join('\n');
}
