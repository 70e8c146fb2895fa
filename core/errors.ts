const STATUS_BY_CODE = {
  validation_error: 400,
  invalid_operation: 400,
  unauthorized: 401,
  payment_required: 402,
  permission_denied: 403,
  not_found: 404,
  method_not_allowed: 405,
  already_exists: 409,
  version_conflict: 409,
  idempotency_conflict: 409,
  payload_too_large: 413,
  unsupported_media_type: 415,
  too_many_requests: 429,
  internal_error: 500,
  not_implemented: 501,
  service_unavailable: 503,
} as const;

export type ErrorCode = keyof typeof STATUS_BY_CODE;

export interface FieldProblem {
  /** Where the bad value is, as in `events[3].timestamp`. */
  readonly path: string;
  readonly message: string;
}

export interface ApiErrorOptions {
  readonly problems?: readonly FieldProblem[];
  readonly details?: Readonly<Record<string, unknown>>;
  readonly retryAfterSeconds?: number;
  readonly cause?: unknown;
}

/** An expected failure, safe to show to the caller. Any other error is a bug and answers 500. */
export class ApiError extends Error {
  readonly code: ErrorCode;
  readonly status: number;
  readonly problems: readonly FieldProblem[];
  readonly details: Readonly<Record<string, unknown>> | undefined;
  readonly retryAfterSeconds: number | undefined;

  constructor(code: ErrorCode, message: string, options: ApiErrorOptions = {}) {
    super(message, { cause: options.cause });
    this.name = 'ApiError';
    this.code = code;
    this.status = STATUS_BY_CODE[code];
    this.problems = options.problems ?? [];
    this.details = options.details;
    this.retryAfterSeconds = options.retryAfterSeconds;
  }
}

/** Something the operator must put right. A command prints its message as one line and exits. */
export class OperatorError extends Error {
  override readonly name = 'OperatorError';
}

const PROBLEMS_IN_MESSAGE = 5;

export function invalidFields(problems: readonly FieldProblem[]): ApiError {
  const shown = problems
    .slice(0, PROBLEMS_IN_MESSAGE)
    .map(({ path, message }) => (path === '' ? message : `${path}: ${message}`));
  if (problems.length > shown.length) shown.push(`and ${problems.length - shown.length} more`);
  return new ApiError('validation_error', shown.join('; '), { problems });
}

export function invalidField(path: string, message: string): ApiError {
  return invalidFields([{ path, message }]);
}

export function notFound(kind: string, id: string): ApiError {
  return new ApiError('not_found', `No ${kind} ${JSON.stringify(id)} exists`);
}

/** A store did not answer. Callers pass this on: it must never turn into a zero or a default. */
export function unavailable(what: string, cause?: unknown): ApiError {
  return new ApiError('service_unavailable', `${what} is unavailable`, {
    retryAfterSeconds: 1,
    cause,
  });
}
