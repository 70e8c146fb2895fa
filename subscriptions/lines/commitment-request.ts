import { readTerm } from '../../catalog/prices/terms.js';
import { ONE } from '../../core/decimal.js';
import { invalidField } from '../../core/errors.js';
import { patched } from '../../platform/http/record-fields.js';
import type { DatedCommitment } from '../../rater/ratable.js';
import type { CommitmentRequest } from '../http/line-schemas.js';
import { asInterval } from '../model/terms.js';

/** The commitment that a request leaves behind. An amount or quantity of zero or null removes it. */
export function readCommitment(
  request: CommitmentRequest,
  current: DatedCommitment | undefined,
): DatedCommitment | undefined {
  const { commitment_amount: amount, commitment_quantity: quantity } = request;
  if (amount?.gt(0) && quantity?.gt(0)) {
    throw invalidField('commitment_quantity', 'cannot be given together with commitment_amount');
  }
  const givenType = (quantity?.gt(0) && 'quantity') || (amount?.gt(0) && 'amount') || undefined;
  const type = request.commitment_type ?? givenType ?? current?.type ?? 'amount';
  if (type !== (givenType ?? current?.type ?? type)) {
    throw invalidField(`commitment_${type}`, `is required with the commitment_type ${type}`);
  }
  const value = patched(current?.value, type === 'amount' ? amount : quantity);
  if (value === undefined || value.isZero()) return undefined;
  const factor = request.commitment_overage_factor ?? request.overage_factor;
  if (factor?.lt(1)) {
    const path = request.commitment_overage_factor ? 'commitment_overage_factor' : 'overage_factor';
    throw invalidField(path, 'must be at least 1');
  }
  const duration = request.commitment_duration;
  const interval =
    typeof duration === 'string' ? asInterval(readTerm(duration, undefined)) : duration;
  return {
    type,
    value,
    overageFactor: factor ?? current?.overageFactor ?? ONE,
    trueUp:
      request.commitment_true_up_enabled ?? request.enable_true_up ?? current?.trueUp ?? false,
    mode: request.commitment_mode ?? current?.mode ?? 'cumulative',
    perBucket: request.commitment_windowed ?? request.is_window_commitment ?? current?.perBucket,
    duration: patched(current?.duration, interval),
    start: patched(current?.start, request.commitment_start_date),
    end: patched(current?.end, request.commitment_end_date),
  };
}
