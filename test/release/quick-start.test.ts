import { readFileSync } from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { packageRoot } from '../../platform/package-root.js';
import { run } from '../servers/downloads.js';
import { createTemporaryFolder, removeFolder } from '../support/data-folder.js';
import { startProgram } from '../support/program.js';
import { commitWorkingTree } from './working-tree.js';

test("on a fresh clone, the README's quick start ends in a first invoice", async () => {
  const readme = readFileSync(path.join(packageRoot, 'README.md'), 'utf8');
  const blocks = [...readme.matchAll(/^```sh\n(.*?)^```/gms)].map(([, text]) => text);
  const script = blocks.find((text) => text.includes('billing-runs')) as string;
  expect(blocks[0]).toMatch(/^npm start\b/);

  const cwd = await createTemporaryFolder();
  onTestFinished(() => removeFolder(cwd));
  await commitWorkingTree(cwd);
  const program = await startProgram(
    { METERLINE_API_KEY: '' },
    { command: ['npm', 'start'], args: [], cwd },
  );
  onTestFinished(async () => void (await program.stop()));

  const env = { ...process.env, METERLINE_URL: program.url, METERLINE_API_KEY: program.key };
  const { stdout } = await run('bash', ['-eo', 'pipefail', '-c', script], { env });
  // 1,000 tokens at 0.01 and 500 at 0.005. The event is sent twice.
  expect(stdout.trim().split('\n').slice(-3)).toEqual(['12.5', 'FINALIZED', '12.5']);
  expect(await program.stop()).toBe(0);
});
