import { setTimeout as sleep } from 'node:timers/promises';
import { MINUTE_MS, SECOND_MS } from '../../core/clock.js';
import { OperatorError } from '../../core/errors.js';
import { DEFAULT_ENVIRONMENT_ID } from '../../platform/keys/api-key.js';
import { Meterline, MeterlineError } from '../../sdk/index.js';
import type { Instance } from '../instance.js';
import { type Business, setUpBusiness } from './business.js';
import { introduction, Narrator } from './narrator.js';
import { Traffic } from './traffic.js';

const RUSH = { completions: 200, images: 3, secondsPerReport: 1 };
const CALM = { completions: 10, images: 0, secondsPerReport: 10 };
/** A forgotten demo must not fill the disk. */
const LONGEST_RUN_MS = 30 * MINUTE_MS;

/** Plays a small business against the instance's own HTTP API, until `stopping` aborts. */
export async function runDemo(instance: Instance, stopping: AbortSignal): Promise<void> {
  const { platform, keys, url } = instance;
  if (!platform.roles.has('api')) throw new OperatorError('--demo needs the api role');
  // Stored keys cannot be read back, so the demo has one of its own for as long as it runs.
  const request = { environmentId: DEFAULT_ENVIRONMENT_ID, name: 'demo', scope: 'admin' } as const;
  const key = await platform.database.transaction((tx) => keys.createKey(tx, request));
  const client = new Meterline({ url, apiKey: key.secret });
  try {
    const business = await setUpBusiness(client);
    console.log(introduction(business));
    await play(client, business, stopping);
  } catch (error) {
    if (!(error instanceof MeterlineError)) throw error;
    console.error(`The demo has stopped, and the server goes on: ${error.message}`);
  } finally {
    await client.close({ timeoutMs: 2 * SECOND_MS });
    await platform.database.transaction((tx) => keys.revokeKey(tx, undefined, key.id));
  }
}

async function play(client: Meterline, business: Business, stopping: AbortSignal): Promise<void> {
  const traffic = new Traffic(client, business.customer);
  const narrator = new Narrator(client, business);
  let pace = RUSH;
  let imagesAllowed = true;
  for (let second = 1; second * SECOND_MS <= LONGEST_RUN_MS; second++) {
    const secondEnds = sleep(SECOND_MS, undefined, { signal: stopping }).catch(() => {});
    traffic.serveCompletions(pace.completions);
    const wereAllowed: boolean = imagesAllowed;
    imagesAllowed &&= await traffic.serveImages(pace.images);
    await Promise.all([client.flush(), secondEnds]);
    if (stopping.aborted) return;
    if (second % pace.secondsPerReport === 0) console.log((await narrator.news()).join('\n'));
    if (wereAllowed && !imagesAllowed) console.log('>> Refused: /v1/check allows no more images');
    if (pace === RUSH && narrator.hasSeenTopUp && !imagesAllowed) {
      pace = CALM;
      console.log('\nThat is the whole path. Light traffic goes on; Ctrl-C stops.\n');
    }
  }
  console.log('The demo has sent all its traffic. The server goes on; Ctrl-C stops.');
}
