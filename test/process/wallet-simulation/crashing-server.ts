import { randomUUID } from 'node:crypto';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import type { Answer, Json } from '../../support/api-client.js';
import { createTemporaryFolder, removeFolder, seedPostgres } from '../../support/data-folder.js';
import { startProgram } from '../../support/program.js';

const COMMAND = [process.execPath, path.join(import.meta.dirname, 'clocked-program.mjs')];
const MOST_ATTEMPTS = 300;

/** A child that can be killed in the middle of its work, and a client that retries until answered. */
export async function startCrashingServer(start: number, variables: Record<string, string>) {
  const folder = await createTemporaryFolder();
  await seedPostgres(folder);
  let now = start;
  const launch = () =>
    startProgram(
      { ...variables, METERLINE_DATA_DIR: folder, SIMULATED_TIME: String(now) },
      { command: COMMAND },
    );
  let running = launch();
  onTestFinished(async () => {
    await (await running).stop();
    await removeFolder(folder);
  });
  let answersUntilCrash = 0;
  const tally = { crashes: 0, retries: 0 };

  async function request(method: string, url: string, body?: unknown): Promise<Answer> {
    const headers = { 'idempotency-key': randomUUID() };
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt += 1) {
      const program = await running;
      const answer = await program.request(method, url, body, headers).catch(() => undefined);
      if (answer !== undefined && answer.status !== 503) {
        answersUntilCrash -= 1;
        if (answersUntilCrash !== 0) return answer;
        // This answer is dropped too, so every crash repeats a request that has taken effect.
        tally.crashes += 1;
        running = program.kill().then(launch);
      }
      tally.retries += 1;
      await sleep(100);
    }
    throw new Error(`${method} ${url} was never answered`);
  }

  const expecting2xx =
    (method: string) =>
    async (url: string, body?: unknown): Promise<Json> => {
      const answer = await request(method, url, body);
      if (answer.status < 300) return answer.body;
      throw new Error(`${method} ${url} answered ${answer.status}: ${answer.bytes}`);
    };
  const post = expecting2xx('POST');

  return {
    request,
    post,
    put: expecting2xx('PUT'),
    delete: expecting2xx('DELETE'),
    get: (url: string) => expecting2xx('GET')(url),
    runJob: (name: string) => post('/control/job', { name }),
    setClock(time: number) {
      now = time;
      return post('/control/clock', { time });
    },
    crashAfter(answers: number) {
      answersUntilCrash = answers;
    },
    tally,
  };
}
