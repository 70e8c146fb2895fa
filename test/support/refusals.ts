import { expect } from 'vitest';
import type { Answer } from './api-client.js';

/** The paths of the fields that a refusal names, once its status is as expected. */
export async function refusedFields(answer: Promise<Answer>, status = 400): Promise<string[]> {
  const { status: actual, body } = await answer;
  expect({ status: actual, body }).toMatchObject({ status });
  return (body.errors ?? []).map(({ path }: { path: string }) => path);
}

/** The message of a refusal of the operation as a whole. */
export async function refusalOf(answer: Promise<Answer>, status = 400): Promise<string> {
  const { status: actual, body } = await answer;
  expect({ status: actual, body }).toMatchObject({ status });
  return body.message;
}
