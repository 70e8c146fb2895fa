export { type FieldProblem, MeterlineError } from './errors.js';
export { type BucketOptions, bucketFallback } from './events/bucket-fallback.js';
export type { Fallback } from './events/fallback.js';
export { folderFallback } from './events/folder-fallback.js';
export type { FlushReport } from './events/tally.js';
export type { DroppedEvent, UsageEvent } from './events/usage-event.js';
export { FlagReader, type FlagReaderOptions, type RedisReader } from './flags.js';
export {
  type CheckAnswer,
  type CheckQuery,
  type Input,
  Meterline,
  type Output,
  type Quantity,
  type Receipt,
  type Reservation,
  type ReservationRequest,
  type Route,
} from './meterline.js';
export type { MeterlineOptions } from './options.js';
export type { CallOptions } from './request.js';
export { type ReceivedWebhook, verifyWebhook, type WebhookMessage } from './verify-webhook.js';
