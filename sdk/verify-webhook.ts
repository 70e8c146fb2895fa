import { createHmac, timingSafeEqual } from 'node:crypto';
import { MeterlineError } from './errors.js';

const TOLERANCE_SECONDS = 300;

export interface WebhookMessage {
  readonly event_type: string;
  /** Rises with each message about one customer. */
  readonly sequence: number;
  readonly timestamp: string;
  readonly environment_id: string;
  readonly customer_id?: string;
  readonly [field: string]: unknown;
}

export interface ReceivedWebhook {
  /** The endpoint's secret, or several while you change over. */
  readonly secret: string | readonly string[];
  /** Node's `request.headers`, or the Fetch API's. */
  readonly headers:
    | Readonly<Record<string, string | readonly string[] | undefined>>
    | { get(name: string): string | null };
  /** Exactly as it arrived. JSON that was parsed and written again does not verify. */
  readonly body: string | Uint8Array;
}

/** Answers the message if it is signed with the secret and recent, and throws otherwise. */
export function verifyWebhook({ secret, headers, body }: ReceivedWebhook): WebhookMessage {
  if (typeof body !== 'string' && !(body instanceof Uint8Array)) {
    throw new TypeError('Meterline: verifyWebhook needs the raw body, not parsed JSON');
  }
  const keys = [secret].flat().map(keyOf);
  const id = header(headers, 'webhook-id');
  const timestamp = header(headers, 'webhook-timestamp');
  if (!(Math.abs(Date.now() / 1000 - Number(timestamp)) <= TOLERANCE_SECONDS)) {
    throw invalid('its timestamp is more than five minutes from now');
  }
  const offered = header(headers, 'webhook-signature')
    .split(' ')
    .map((signature) => Buffer.from(signature));
  const isSigned = keys.some((key) => {
    const hmac = createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body);
    const expected = Buffer.from(`v1,${hmac.digest('base64')}`);
    return offered.some(
      (each) => each.length === expected.length && timingSafeEqual(each, expected),
    );
  });
  if (!isSigned) throw invalid('no signature matches');
  return JSON.parse(typeof body === 'string' ? body : new TextDecoder().decode(body));
}

/** An unset variable must never become an empty key, with which anyone could sign. */
function keyOf(secret: string | undefined): Buffer {
  const key = Buffer.from((secret ?? '').replace(/^whsec_/, ''), 'base64');
  if (key.length < 24)
    throw new TypeError("Meterline: secret must be the endpoint's whsec_ secret");
  return key;
}

function header(headers: ReceivedWebhook['headers'], name: string): string {
  const value =
    typeof headers.get === 'function'
      ? headers.get(name)
      : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
  if (!value) throw invalid(`the ${name} header is missing`);
  return [value].flat().join(' ');
}

function invalid(reason: string): MeterlineError {
  return new MeterlineError('invalid_webhook', `The webhook is refused: ${reason}`);
}
