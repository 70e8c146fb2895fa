import { createCipheriv, createDecipheriv, createHash, randomBytes } from 'node:crypto';
import { type Clock, DAY_MS, HOUR_MS, type Instant } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import { writeJson } from '../../core/json-text.js';
import { runYielding } from '../../core/yielding.js';
import type { Job } from '../module.js';
import type { Sql, Transaction } from '../postgres/database.js';

const PRUNED_AT_ONCE = 5000;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export interface IdempotentRequest {
  readonly environmentId: string;
  readonly operation: string;
  readonly key: string;
  /** Whatever must be the same for a repeat to be a repeat. */
  readonly content: unknown;
  /** Seals the stored answer, which then opens for the same secret alone. */
  readonly secret: string | undefined;
  readonly now: Instant;
}

/**
 * Runs `work` unless this key has already been answered. A simultaneous repeat waits on the first
 * one's row. A failure rolls the row back with the rest, so the key can be used again.
 */
export async function answerOnce(
  transaction: Transaction,
  request: IdempotentRequest,
  work: () => Promise<string | Buffer>,
): Promise<{ answer: string | Buffer; replayed: boolean }> {
  const { environmentId, operation, key, content, secret, now } = request;
  const hash = createHash('sha256');
  await runYielding(writeJson([content, secret], (piece) => hash.update(piece), sortMembers));
  const fingerprint = hash.digest('hex');
  // The update changes nothing. It makes the statement return the row that is already there.
  const [stored] = await transaction.query<{ fingerprint: string; answer: string | null }>(
    `INSERT INTO idempotent_requests (environment_id, operation, key, fingerprint, created_at)
     VALUES ($1, $2, $3, $4, $5)
     ON CONFLICT (environment_id, operation, key) DO UPDATE SET key = excluded.key
     RETURNING fingerprint, answer`,
    [environmentId, operation, key, fingerprint, new Date(now)],
  );
  if (stored?.fingerprint !== fingerprint) {
    throw new ApiError(
      'idempotency_conflict',
      'This idempotency key was already used with another request',
    );
  }
  if (stored.answer !== null) {
    return { answer: secret ? unseal(stored.answer, secret) : stored.answer, replayed: true };
  }
  const answer = await work();
  await transaction.query(
    `UPDATE idempotent_requests SET answer = $4
     WHERE environment_id = $1 AND operation = $2 AND key = $3`,
    [environmentId, operation, key, secret ? seal(answer, secret) : answer],
  );
  return { answer, replayed: false };
}

function sortMembers(value: object): object {
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** Differs from the secret's stored hash by its prefix. */
function cipherKey(secret: string): Buffer {
  return createHash('sha256').update(`sealed answer v1\n${secret}`).digest();
}

function seal(text: string | Buffer, secret: string): string {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', cipherKey(secret), nonce);
  const parts = [nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()];
  return Buffer.concat(parts).toString('base64');
}

function unseal(sealed: string, secret: string): string {
  const bytes = Buffer.from(sealed, 'base64');
  const cipher = createDecipheriv('aes-256-gcm', cipherKey(secret), bytes.subarray(0, NONCE_BYTES));
  cipher.setAuthTag(bytes.subarray(-TAG_BYTES));
  const opened = cipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
  return Buffer.concat([opened, cipher.final()]).toString();
}

export function pruneIdempotencyKeys(database: Sql, clock: Clock, days: number): Job {
  return {
    name: 'prune-idempotency-keys',
    everyMs: HOUR_MS,
    async run(signal): Promise<void> {
      for (let pruned = PRUNED_AT_ONCE; pruned === PRUNED_AT_ONCE && !signal.aborted; ) {
        const rows = await database.query(
          `DELETE FROM idempotent_requests WHERE ctid = ANY (ARRAY(
             SELECT ctid FROM idempotent_requests WHERE created_at < $1
             LIMIT $2 FOR UPDATE SKIP LOCKED))
           RETURNING 1`,
          [new Date(clock.now() - days * DAY_MS), PRUNED_AT_ONCE],
        );
        pruned = rows.length;
      }
    },
  };
}
