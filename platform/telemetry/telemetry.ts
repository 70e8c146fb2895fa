import type { Logger } from 'pino';
import type { Tracing } from './tracing.js';

export interface Telemetry {
  readonly logger: Logger;
  readonly tracing: Tracing;
  /** Sends what is still buffered. */
  close(): Promise<void>;
}
