import { ApiError } from '../../core/errors.js';
import { writeJson } from '../../core/json-text.js';
import { runYielding } from '../../core/yielding.js';

const MOST_ANSWER_BYTES = 64 * 1024 * 1024;
const CHUNK_CHARACTERS = 256 * 1024;

/** A result as JSON. A large one yields while it is written, and comes as bytes. */
export async function answerBody(result: unknown): Promise<string | Buffer> {
  const chunks: Buffer[] = [];
  let [text, bytes] = ['', 0];
  const append = (piece: string): void => {
    text += piece;
    if (text.length < CHUNK_CHARACTERS) return;
    const chunk = Buffer.from(text);
    chunks.push(chunk);
    [text, bytes] = ['', bytes + chunk.length];
    if (bytes > MOST_ANSWER_BYTES) throw answerTooLarge();
  };
  await runYielding(writeJson(result ?? {}, append));
  return chunks.length === 0 ? text : Buffer.concat([...chunks, Buffer.from(text)]);
}

function answerTooLarge(): ApiError {
  const message = 'The answer would be over the limit of 64 MiB: ask for less at a time';
  return new ApiError('invalid_operation', message);
}
