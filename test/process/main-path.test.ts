import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createTemporaryFolder, removeFolder, seedPostgres } from '../support/data-folder.js';
import { expectMainJob } from '../support/main-job.js';
import { startProgram } from '../support/program.js';

let folder: string;
beforeAll(async () => {
  folder = await createTemporaryFolder();
  await seedPostgres(folder);
});
afterAll(() => removeFolder(folder));

async function start(variables = {}, args = ['serve']) {
  const program = await startProgram({ METERLINE_DATA_DIR: folder, ...variables }, { args });
  onTestFinished(async () => void (await program.stop()));
  return program;
}

test('usage across a tier gives the exact charge, the balance, a signed alert and one top-up', async () => {
  await expectMainJob(start);
});

test('the demo shows a tier, an alert and a top-up, and starts again on the same folder', async () => {
  const first = await start({ METERLINE_API_KEY: '' }, ['serve', '--demo']);
  await first.printed(/That is the whole path/);
  expect(first.output.stdout).toMatch(/Tier 2.*Alert: low balance.*Top-up: \$50\.00 added/s);
  expect(first.output.stdout).toMatch(/Alert: all 40 images are used/);
  expect(await first.stop()).toBe(0);

  const second = await start({ METERLINE_API_KEY: '' }, ['serve', '--demo']);
  await second.printed(/"demo-2".* [1-9][\d,]+ tokens +charges +\$[1-9]/s);
  expect(await second.stop()).toBe(0);
});
