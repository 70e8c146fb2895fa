export interface FieldProblem {
  /** Where the bad value is, as in `properties` or `tiers[2].up_to`. */
  readonly path: string;
  readonly message: string;
}

export interface ErrorFacts {
  readonly status?: number;
  readonly problems?: readonly FieldProblem[];
  readonly details?: Readonly<Record<string, unknown>>;
  readonly retryAfterMs?: number;
  readonly cause?: unknown;
}

/**
 * Every failure that the SDK reports. `code` is the server's, or one of `unreachable`,
 * `bad_response`, `queue_full`, `closed`, `fallback_failed` and `invalid_webhook`.
 */
export class MeterlineError extends Error {
  override readonly name = 'MeterlineError';
  readonly code: string;
  /** The HTTP status. Absent when the server gave no answer. */
  readonly status: number | undefined;
  readonly problems: readonly FieldProblem[];
  readonly details: Readonly<Record<string, unknown>> | undefined;
  readonly retryAfterMs: number | undefined;

  constructor(code: string, message: string, facts: ErrorFacts = {}) {
    super(message, { cause: facts.cause });
    this.code = code;
    this.status = facts.status;
    this.problems = facts.problems ?? [];
    this.details = facts.details;
    this.retryAfterMs = facts.retryAfterMs;
  }
}

/** Keeps a MeterlineError as it is, and wraps any other with its innermost cause in the message. */
export function toMeterlineError(error: unknown, code: string, context: string): MeterlineError {
  if (error instanceof MeterlineError) return error;
  const reason = error instanceof Error && error.cause instanceof Error ? error.cause : error;
  const text = reason instanceof Error ? reason.message || reason.name : String(reason);
  return new MeterlineError(code, `${context}: ${text}`, { cause: error });
}
