import { setTimeout as sleep } from 'node:timers/promises';
import { logs, SeverityNumber } from '@opentelemetry/api-logs';
import { NodeSDK, resources } from '@opentelemetry/sdk-node';
import { packageVersion } from '../package-root.js';
import { createLogger } from './logger.js';
import { activeIds, recordingTracing } from './recording-tracing.js';
import type { Telemetry } from './telemetry.js';
import { NO_TRACING } from './tracing.js';

/** A collector that is down must not hold up a shutdown. */
const FLUSH_MS = 5000;

export function startOtlp(
  signals: { traces: boolean; logs: boolean },
  logLevel: string,
): Telemetry {
  const sdk = new NodeSDK({
    resource: resources.defaultResource().merge(
      resources.resourceFromAttributes({
        'service.name': 'meterline',
        'service.version': packageVersion,
      }),
    ),
    // Left to itself, the SDK would send each of these to a default address.
    metricReaders: [],
    ...(!signals.traces && { spanProcessors: [] }),
    ...(!signals.logs && { logRecordProcessors: [] }),
  });
  sdk.start();
  const logger = createLogger(logLevel, {
    context: activeIds,
    mirror: signals.logs ? emit : undefined,
  });
  return {
    logger,
    tracing: signals.traces ? recordingTracing() : NO_TRACING,
    async close(): Promise<void> {
      await Promise.race([sdk.shutdown(), sleep(FLUSH_MS, undefined, { ref: false })]).catch(
        (error: unknown) => logger.warn({ err: error }, 'The last telemetry was not delivered'),
      );
    },
  };
}

function emit(line: string): void {
  const { level, time, msg, ...attributes } = JSON.parse(line);
  const severityText = String(level).toUpperCase() as keyof typeof SeverityNumber;
  logs.getLogger('meterline').emit({
    timestamp: new Date(time),
    severityText,
    severityNumber: SeverityNumber[severityText],
    body: msg,
    attributes,
  });
}
