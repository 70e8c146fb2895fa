import { readSettings, type Variables } from '../read-settings.js';
import { createLogger } from './logger.js';
import { telemetrySettings } from './settings.js';
import type { Telemetry } from './telemetry.js';
import { NO_TRACING } from './tracing.js';

/** Without an endpoint, the OpenTelemetry SDK is not even loaded. */
export async function openTelemetry(variables: Variables, logLevel: string): Promise<Telemetry> {
  const settings = readSettings(telemetrySettings, variables);
  const both = settings.OTEL_EXPORTER_OTLP_ENDPOINT;
  const traces = Boolean(both ?? settings.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT);
  const logs = Boolean(both ?? settings.OTEL_EXPORTER_OTLP_LOGS_ENDPOINT);
  if (traces || logs) return (await import('./otlp.js')).startOtlp({ traces, logs }, logLevel);
  return { logger: createLogger(logLevel), tracing: NO_TRACING, close: async () => {} };
}
