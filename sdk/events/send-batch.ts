import { type FieldProblem, MeterlineError } from '../errors.js';
import type { Settings } from '../options.js';
import { callServer } from '../transport.js';

interface BulkAnswer {
  readonly accepted?: number;
  readonly rejected?: readonly { index: number; errors: readonly FieldProblem[] }[];
}

/**
 * Resolves once every valid event is durable, to the refusals of the others by position. After a
 * throw, any of the events may or may not be stored, and all can be sent again.
 */
export async function sendBatch(
  settings: Settings,
  lines: readonly string[],
  retries: number,
  signal: AbortSignal,
): Promise<Map<number, MeterlineError>> {
  try {
    const answer = await callServer(settings, {
      method: 'POST',
      path: '/v1/events/bulk?partial=true',
      json: `{"events":[${lines.join(',')}]}`,
      retries,
      signal,
    });
    return refusalsOf((answer ?? {}) as BulkAnswer, lines.length);
  } catch (error) {
    if (!blamesTheBody(error)) throw error;
    if (lines.length === 1) return new Map([[0, error]]);
    // One event can spoil the whole body, or a proxy can limit its size. Halving settles both.
    const half = lines.length >> 1;
    const refusals = await sendBatch(settings, lines.slice(0, half), retries, signal);
    for (const [index, refusal] of await sendBatch(settings, lines.slice(half), retries, signal)) {
      refusals.set(half + index, refusal);
    }
    return refusals;
  }
}

function blamesTheBody(error: unknown): error is MeterlineError {
  if (!(error instanceof MeterlineError)) return false;
  return error.status === 413 || error.code === 'validation_error';
}

function refusalsOf(answer: BulkAnswer, count: number): Map<number, MeterlineError> {
  const { accepted = 0, rejected = [] } = answer;
  if (accepted + rejected.length < count) {
    throw new MeterlineError('bad_response', 'The answer does not come from a Meterline server');
  }
  return new Map(
    rejected.map(({ index, errors }) => {
      const problems = errors.map(({ path, message }) => ({
        path: path.replace(/^events\[\d+\]\.?/, ''),
        message,
      }));
      const message = problems.map((each) => `${each.path || 'event'} ${each.message}`).join('; ');
      return [index, new MeterlineError('validation_error', message, { status: 400, problems })];
    }),
  );
}
