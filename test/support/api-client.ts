// biome-ignore lint/suspicious/noExplicitAny: tests reach into answers and assert on what they find
export type Json = any;

export interface Answer {
  readonly status: number;
  readonly headers: Headers;
  /** Parsed, when it is JSON. */
  readonly body: Json;
  readonly bytes: Buffer;
}

export type ApiClient = ReturnType<typeof apiClient>;

/**
 * `get`, `post`, `put`, `patch` and `delete` give the answer's JSON, and throw unless it is a 2xx.
 * `request` gives the whole answer, whatever its status. A string or Buffer is sent as it is.
 */
export function apiClient(address: string | (() => string), key: string) {
  async function request(
    method: string,
    path: string,
    body?: unknown,
    headers: Record<string, string> = {},
  ): Promise<Answer> {
    const response = await fetch((typeof address === 'string' ? address : address()) + path, {
      method,
      headers: { 'x-api-key': key, 'content-type': 'application/json', ...headers },
      body: typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body),
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const isJson = bytes.length > 0 && response.headers.get('content-type') === 'application/json';
    const text = bytes.toString();
    const { status } = response;
    return { status, headers: response.headers, body: isJson ? JSON.parse(text) : text, bytes };
  }
  const expecting2xx =
    (method: string) =>
    async (path: string, body?: unknown, headers?: Record<string, string>): Promise<Json> => {
      const answer = await request(method, path, body, headers);
      if (answer.status < 300) return answer.body;
      throw new Error(`${method} ${path} answered ${answer.status}: ${answer.bytes}`);
    };
  return {
    key,
    request,
    get: (path: string, headers?: Record<string, string>) =>
      expecting2xx('GET')(path, undefined, headers),
    post: expecting2xx('POST'),
    put: expecting2xx('PUT'),
    patch: expecting2xx('PATCH'),
    delete: expecting2xx('DELETE'),
  };
}
