import type { Clock } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import type { Module } from '../module.js';
import type { Database } from '../postgres/database.js';
import { type Handler, handlerFor } from './declared-route.js';
import { errorResponse } from './error-response.js';
import { withKeysForFlexpriceSdk } from './flexprice-sdk.js';
import type { OperationTally } from './request-metrics.js';
import type { Scope } from './route.js';
import { type Match, Router } from './router.js';
import { adviceOnUnserved } from './unserved.js';

const MAX_QUOTED_PATH = 200;

/** What the server does with a request that it has routed. */
export interface Operation extends Handler {
  readonly name: string;
  /** Absent: no key is needed. */
  readonly scope: Scope | undefined;
  readonly tally: OperationTally;
}

export type FindOperation = (method: string, path: string) => Match<Operation>;

/** Every request finds an operation, if only one that answers 404, 405 or 501. */
export function indexOperations(
  modules: readonly Module[],
  stores: { readonly database: Database; readonly clock: Clock },
  tallyFor: (operation: string) => OperationTally,
): FindOperation {
  const router = new Router<Operation>();
  const operation = (name: string, scope: Scope | undefined, handler: Handler): Operation => ({
    name,
    scope,
    tally: tallyFor(name),
    headers: handler.headers,
    handle: handler.handle,
  });
  const refusal = (error: ApiError, headers?: Record<string, string>): Operation =>
    operation('unmatched', undefined, { headers: [], handle: () => errorResponse(error, headers) });
  const add = (method: string, path: string, target: Operation): void => {
    if (!router.add(method, path, target)) throw new Error(`${method} ${path} is declared twice`);
  };

  for (const route of modules.flatMap((module) => module.routes ?? [])) {
    const handler = withKeysForFlexpriceSdk(
      route,
      handlerFor(route, stores.database, stores.clock),
    );
    const target = operation(route.operationId, route.scope, handler);
    for (const { method, path } of [route, ...(route.aliases ?? [])]) add(method, path, target);
  }
  for (const { path, handle } of modules.flatMap((module) => module.publicRoutes ?? [])) {
    const target = operation('public', undefined, { headers: [], handle });
    for (const method of ['GET', 'HEAD']) add(method, path, target);
  }

  function unmatched(method: string, path: string): Operation {
    const quoted = path.slice(0, MAX_QUOTED_PATH);
    const advice = adviceOnUnserved(path);
    if (advice !== undefined) {
      const message = `Meterline does not serve ${method} ${quoted} of Flexprice's API: ${advice}`;
      return refusal(new ApiError('not_implemented', message));
    }
    const allow = router.methodsAt(path).join(', ');
    if (allow !== '') {
      const message = `${quoted} takes ${allow}, not ${method}`;
      return refusal(new ApiError('method_not_allowed', message), { allow });
    }
    const hint =
      router.methodsAt(`/v1${path}`).length > 0 ? `Try /v1${quoted}` : 'See /openapi.json';
    return refusal(new ApiError('not_found', `No route ${method} ${quoted} exists. ${hint}`));
  }

  return (method, path) => {
    try {
      // Some calls of Flexprice's SDK repeat the version.
      const found =
        router.find(method, path) ?? router.find(method, path.replace(/^\/v1(?=\/v1\/)/, ''));
      return found ?? { target: unmatched(method, path), params: {} };
    } catch (error) {
      if (error instanceof ApiError) return { target: refusal(error), params: {} };
      throw error;
    }
  };
}
