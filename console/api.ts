import { type UseQueryResult, useQuery } from '@tanstack/react-query';

const KEY_ITEM = 'meterline-key';
export const SIGNED_OUT = 'meterline-signed-out';

/** The key lasts as long as the tab does. */
export const session = {
  key: (): string | null => sessionStorage.getItem(KEY_ITEM),
  signIn: (key: string): void => sessionStorage.setItem(KEY_ITEM, key),
  signOut(): void {
    sessionStorage.removeItem(KEY_ITEM);
    dispatchEvent(new Event(SIGNED_OUT));
  },
};

interface Call {
  readonly method?: string;
  readonly body?: unknown;
  readonly key?: string;
  readonly idempotencyKey?: string;
}

export async function fetchApi(path: string, call: Call = {}): Promise<Response> {
  const { body, method = body === undefined ? 'GET' : 'POST', idempotencyKey } = call;
  const headers = {
    'x-api-key': call.key ?? session.key() ?? '',
    'content-type': 'application/json',
    ...(idempotencyKey && { 'idempotency-key': idempotencyKey }),
  };
  // Relative, so that the console also works under a proxy's prefix.
  const response = await fetch(`.${path}`, { method, headers, body: JSON.stringify(body) }).catch(
    () => Promise.reject(new Error('The server cannot be reached')),
  );
  if (response.ok) return response;
  if (response.status === 401 && call.key === undefined) session.signOut();
  const answer: { message?: string } = await response.json().catch(() => ({}));
  throw new Error(answer.message ?? `The server answered ${response.status}`);
}

export async function callApi<Answer>(path: string, call?: Call): Promise<Answer> {
  return (await fetchApi(path, call)).json();
}

export function useApi<Answer>(
  path: string,
  { body, everyMs }: { readonly body?: unknown; readonly everyMs?: number } = {},
): UseQueryResult<Answer> {
  return useQuery({
    queryKey: [path, body],
    queryFn: () => callApi<Answer>(path, { body }),
    refetchInterval: everyMs,
  });
}

export function withQuery(path: string, query: Record<string, string | number>): string {
  const given = Object.entries(query).filter(([, value]) => value !== '');
  return `${path}?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`;
}
