import { existsSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';

const root = path.resolve(import.meta.dirname, '../..');

const belowCatalog = ['core', 'platform', 'rater'];
const aboveCatalog = [...belowCatalog, 'catalog'];
const belowBalances = [...aboveCatalog, 'webhooks', 'subscriptions', 'aggregator', 'usage'];
const MAY_IMPORT: Record<string, string[]> = {
  core: [],
  platform: ['core'],
  rater: ['core'],
  ingest: ['core', 'platform'],
  webhooks: ['core', 'platform'],
  catalog: belowCatalog,
  subscriptions: aboveCatalog,
  aggregator: aboveCatalog,
  usage: [...aboveCatalog, 'aggregator'],
  balances: belowBalances,
  billing: [...belowBalances, 'balances'],
  alerts: [...belowBalances, 'balances'],
  cli: [...belowBalances, 'ingest', 'balances', 'billing', 'alerts', 'sdk'],
  sdk: [],
  console: [],
};

function forbiddenImports(file: string, source: string) {
  const [folder] = file.split('/');
  return [...source.matchAll(/(?:from|import)\s*\(?\s*'(\.[^']*)'/g)]
    .map(([, specifier]) => path.posix.join(path.posix.dirname(file), specifier).split('/')[0])
    .filter((target) => target !== folder && !MAY_IMPORT[folder].includes(target))
    .map((target) => `${file} imports ${target}`);
}

test('every folder imports only what the architecture allows', () => {
  const files = Object.keys(MAY_IMPORT)
    .filter((folder) => existsSync(path.join(root, folder)))
    .flatMap((folder) =>
      readdirSync(path.join(root, folder), { recursive: true, encoding: 'utf8' })
        .filter((name) => /\.tsx?$/.test(name))
        .map((name) => `${folder}/${name}`),
    );
  expect(files).toContain('core/decimal.ts');
  expect(
    files.flatMap((file) => forbiddenImports(file, readFileSync(path.join(root, file), 'utf8'))),
  ).toEqual([]);
});

test('the check sees static, type-only and dynamic imports', () => {
  const source = `import type { A } from '../../catalog/a.js'; import './b.js';
    import { c } from '../../core/c.js'; await import('../../alerts/d.js');`;
  expect(forbiddenImports('ingest/deep/file.ts', source)).toEqual([
    'ingest/deep/file.ts imports catalog',
    'ingest/deep/file.ts imports alerts',
  ]);
});
