import {
  type Context,
  context,
  ROOT_CONTEXT,
  type Span,
  type SpanContext,
  SpanKind,
  type SpanOptions,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import { core } from '@opentelemetry/sdk-node';
import { packageVersion } from '../package-root.js';
import type { RequestSpan, Tracing } from './tracing.js';

const MAX_CAUSES = 128;

export function recordingTracing(): Tracing {
  const tracer = trace.getTracer('meterline', packageVersion);

  function inSpan<Result>(
    name: string,
    options: SpanOptions,
    parent: Context,
    work: (span: Span) => Promise<Result>,
  ): Promise<Result> {
    return tracer.startActiveSpan(name, options, parent, async (span) => {
      try {
        return await work(span);
      } catch (error) {
        // Only its kind: a store's message may quote users' data.
        span.setAttribute('error.type', (error as NodeJS.ErrnoException).code ?? 'error');
        span.setStatus({ code: SpanStatusCode.ERROR });
        throw error;
      } finally {
        span.end();
      }
    });
  }

  return {
    startRequest(operation, method, traceparent): RequestSpan {
      const options = { kind: SpanKind.SERVER, attributes: { 'http.request.method': method } };
      const span = tracer.startSpan(operation, options, below(parse(traceparent)));
      return {
        within: (work) => context.with(trace.setSpan(ROOT_CONTEXT, span), work),
        end(status): void {
          span.setAttribute('http.response.status_code', status);
          if (status >= 500) span.setStatus({ code: SpanStatusCode.ERROR });
          span.end();
        },
      };
    },
    current: () => traceparentOf(trace.getActiveSpan()),
    child: (name, attributes, work) =>
      trace.getActiveSpan()?.isRecording()
        ? inSpan(name, { kind: SpanKind.CLIENT, attributes }, context.active(), work)
        : work(),
    follow<Result>(
      name: string,
      causes: Iterable<string>,
      work: (traceparent: string) => Promise<Result>,
    ): Promise<Result> {
      const [first, ...others] = [...new Set(causes)]
        .slice(0, MAX_CAUSES)
        .flatMap((cause) => parse(cause) ?? []);
      if (first === undefined) return work('');
      const links = others.map((cause) => ({ context: cause }));
      return inSpan(name, { links }, below(first), (span) => work(traceparentOf(span)));
    },
    root: (name, work) => inSpan(name, {}, ROOT_CONTEXT, work),
  };
}

/** For a log line, the span in which it was written. */
export function activeIds(): object {
  const span = trace.getActiveSpan();
  if (!span?.isRecording()) return {};
  return { trace_id: span.spanContext().traceId, span_id: span.spanContext().spanId };
}

function parse(traceparent: string): SpanContext | undefined {
  const parsed = core.parseTraceParent(traceparent);
  return parsed === null ? undefined : { ...parsed, isRemote: true };
}

function below(parent: SpanContext | undefined): Context {
  return parent === undefined ? ROOT_CONTEXT : trace.setSpanContext(ROOT_CONTEXT, parent);
}

function traceparentOf(span: Span | undefined): string {
  if (!span?.isRecording()) return '';
  return `00-${span.spanContext().traceId}-${span.spanContext().spanId}-01`;
}
