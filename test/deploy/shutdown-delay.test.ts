import { expect, onTestFinished, test } from 'vitest';
import { createTemporaryFolder, removeFolder } from '../support/data-folder.js';
import { eventually } from '../support/eventually.js';
import { startProgram } from '../support/program.js';

test("the shutdown delay is served in full, and does not use up the stop's deadline", async () => {
  const folder = await createTemporaryFolder();
  onTestFinished(() => removeFolder(folder));
  // The delay alone is longer than the drain and the stores get together.
  const program = await startProgram({
    METERLINE_DATA_DIR: folder,
    METERLINE_SHUTDOWN_DELAY_SECONDS: '12',
    METERLINE_DRAIN_SECONDS: '1',
  });
  const stopped = program.stop();
  await eventually(async () => expect((await fetch(`${program.url}/readyz`)).status).toBe(503));
  await program.post('/v1/events', { event_name: 'call', external_customer_id: 'acme' });
  expect(await stopped, program.output.stderr).toBe(0);
});
