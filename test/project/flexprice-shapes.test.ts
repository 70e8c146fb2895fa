import { execFileSync } from 'node:child_process';
import { expect, it } from 'vitest';
import known from '../../platform/http/flexprice-shapes.json' with { type: 'json' };
import { packageRoot } from '../../platform/package-root.js';

it('knows the keys that the installed @flexprice/sdk looks for', () => {
  const script = ['scripts/flexprice-shapes.mjs'];
  const printed = execFileSync(process.execPath, script, { cwd: packageRoot, encoding: 'utf8' });
  expect(known).toEqual(JSON.parse(printed));
});
