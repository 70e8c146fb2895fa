import { Webhook } from 'standardwebhooks';
import { expect, onTestFinished } from 'vitest';
import type { ApiClient, Json } from './api-client.js';
import { startLoopbackServer } from './loopback-server.js';

export const PATIENCE = { timeout: 60_000, interval: 20 };

/** An endpoint on loopback, until the test ends. Needs METERLINE_WEBHOOK_ALLOW_PRIVATE. */
export async function receiveWebhooks(
  client: Pick<ApiClient, 'post' | 'delete'>,
  eventTypes?: string[],
  answer?: Parameters<typeof startLoopbackServer>[0],
) {
  const { url, requests } = await startLoopbackServer(answer);
  const { id, secret } = await client.post('/v1/webhook-endpoints', {
    url,
    event_types: eventTypes,
  });
  // The port may pass to another test. The instance may have stopped already.
  onTestFinished(() => client.delete(`/v1/webhook-endpoints/${id}`).catch(() => {}));
  /** Every attempt so far, verified by the standardwebhooks package. */
  const messages = (): Json[] =>
    requests.map(({ body, headers }) => new Webhook(secret).verify(body, headers));
  return {
    id: id as string,
    secret: secret as string,
    requests,
    messages,
    /** Waits for at least `count` attempts, and gives them all. */
    async received(count: number): Promise<Json[]> {
      await expect.poll(() => requests.length, PATIENCE).toBeGreaterThanOrEqual(count);
      return messages();
    },
  };
}
