import { z } from 'zod';

const endpoint = z.url({ protocol: /^https?$/, error: 'must be an http or https URL' }).optional();

/** These turn telemetry on. The SDK reads them, and its other OTEL_ variables, for itself. */
export const telemetrySettings = z.object({
  OTEL_EXPORTER_OTLP_ENDPOINT: endpoint.describe('An OTLP collector for traces and logs'),
  OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: endpoint.describe('The whole URL for traces alone'),
  OTEL_EXPORTER_OTLP_LOGS_ENDPOINT: endpoint.describe('The whole URL for logs alone'),
});
