import { z } from 'zod';
import { ApiError, unavailable } from '../../core/errors.js';
import { sqlState } from '../postgres/connection.js';
import type { RawResponse } from './route.js';

export const errorBody = z.object({
  code: z.string().describe('Stable, such as `validation_error` or `not_found`'),
  message: z.string(),
  http_status_code: z.int(),
  errors: z
    .array(z.object({ path: z.string(), message: z.string() }))
    .optional()
    .describe('Every bad field'),
  details: z.record(z.string(), z.unknown()).optional(),
  success: z.literal(false),
  error: z
    .object({ message: z.string(), internal_error: z.null() })
    .describe("The message, where Flexprice's SDKs read it"),
});

/** What the caller may be told of a failure. */
export function toApiError(error: unknown): ApiError {
  if (error instanceof ApiError) return error;
  const options = { cause: error };
  switch (sqlState(error)) {
    case '23505':
      return new ApiError('already_exists', 'A record with the same key already exists', options);
    case '22003':
    case '22008':
      return new ApiError('validation_error', 'A number or date is out of range', options);
    case '40001':
    case '40P01':
    case '55P03':
      return unavailable('A record that another request is changing', error);
    default:
      return new ApiError('internal_error', 'Meterline failed; its log has the cause', options);
  }
}

export function errorResponse(error: ApiError, headers: Record<string, string> = {}): RawResponse {
  const { code, message, status, problems, details } = error;
  const body: z.input<typeof errorBody> = {
    code,
    message,
    http_status_code: status,
    errors: problems.length > 0 ? [...problems] : undefined,
    details,
    success: false,
    error: { message, internal_error: null },
  };
  const retryAfter = error.retryAfterSeconds ?? (status === 429 || status >= 502 ? 1 : undefined);
  if (retryAfter !== undefined) headers['retry-after'] = String(retryAfter);
  if (status === 401) headers['www-authenticate'] = 'Bearer';
  return { status, headers, body: JSON.stringify(body) };
}
