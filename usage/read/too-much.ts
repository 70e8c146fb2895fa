import { ApiError } from '../../core/errors.js';

/** A read that would cost more than one caller's share. Asking again changes nothing. */
export class TooMuchUsageError extends ApiError {
  constructor(message: string) {
    super('invalid_operation', message);
  }
}
