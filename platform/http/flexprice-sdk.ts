import type { Handler } from './declared-route.js';
import known from './flexprice-shapes.json' with { type: 'json' };
import type { RawResponse, Route } from './route.js';

const SDK_NAME = '@flexprice/sdk';
const OPERATIONS: Readonly<Record<string, string>> = known.operations;
/** Each lists its keys, as `key`, `key:Shape`, or `key:Shape*` for a map of that shape. */
const SHAPES: Readonly<Record<string, string>> = known.shapes;

/**
 * With a current zod, Flexprice's TypeScript SDK refuses an answer that leaves out an optional
 * key, though it takes null. So for that client alone, every key that it knows is present.
 */
export function withKeysForFlexpriceSdk(route: Route, handler: Handler): Handler {
  const shapes = [route, ...(route.aliases ?? [])]
    .map(({ method, path }) => OPERATIONS[`${method} ${path.replace(/\{\w+\}/g, '{}')}`])
    .filter((name) => name !== undefined);
  if (shapes.length === 0) return handler;
  const complete = (response: RawResponse): RawResponse => {
    if (response.status >= 300 || response.contentType !== undefined) return response;
    const answer: unknown = JSON.parse(response.body.toString());
    for (const shape of shapes) addMissingKeys(answer, shape);
    return { ...response, body: JSON.stringify(answer) };
  };
  return {
    headers: [...handler.headers, 'user-agent'],
    handle(call): RawResponse | Promise<RawResponse> {
      const response = handler.handle(call);
      if (!call.headers['user-agent']?.includes(SDK_NAME)) return response;
      return Promise.resolve(response).then(complete);
    },
  };
}

function addMissingKeys(value: unknown, shape: string): void {
  if (typeof value !== 'object' || value === null) return;
  if (Array.isArray(value) || shape.endsWith('*')) {
    const itemShape = Array.isArray(value) ? shape : shape.slice(0, -1);
    for (const item of Object.values(value)) addMissingKeys(item, itemShape);
    return;
  }
  const members = value as Record<string, unknown>;
  for (const field of SHAPES[shape]?.split(' ') ?? []) {
    const [key, inner] = field.split(':');
    if (!key) continue;
    members[key] ??= null;
    if (inner !== undefined) addMissingKeys(members[key], inner);
  }
}
