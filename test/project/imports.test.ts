import { readdirSync, readFileSync } from 'node:fs';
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

/** Static, type-only and dynamic imports alike, as paths from the root without an extension. */
function importsOf(file: string, source: string) {
  return [...source.matchAll(/(?:from|import)\s*\(?\s*'(\.[^']*)'/g)].map(([, specifier]) =>
    withoutExtension(path.posix.join(path.posix.dirname(file), specifier)),
  );
}

const withoutExtension = (file: string) => file.replace(/\.(js|tsx?)$/, '');

function forbiddenImports(file: string, source: string) {
  const [folder] = file.split('/');
  return importsOf(file, source)
    .map((target) => target.split('/')[0])
    .filter((target) => target !== folder && !MAY_IMPORT[folder].includes(target))
    .map((target) => `${file} imports ${target}`);
}

/** The linter passes over circles that a type-only import closes. */
function circlesIn(sources: [file: string, source: string][]) {
  const unvisited = new Map(
    sources.map(([file, source]) => [withoutExtension(file), importsOf(file, source)]),
  );
  const circles: string[] = [];
  const visit = (file: string, trail: string[]) => {
    if (trail.includes(file)) circles.push([...trail.slice(trail.indexOf(file)), file].join(' > '));
    const targets = unvisited.get(file) ?? [];
    unvisited.delete(file);
    for (const target of new Set(targets)) visit(target, [...trail, file]);
  };
  for (const file of unvisited.keys()) visit(file, []);
  return circles;
}

const sources = Object.keys(MAY_IMPORT)
  .flatMap((folder) =>
    readdirSync(path.join(root, folder), { recursive: true, encoding: 'utf8' })
      .filter((name) => /\.tsx?$/.test(name))
      .map((name) => `${folder}/${name}`),
  )
  .map((file): [string, string] => [file, readFileSync(path.join(root, file), 'utf8')]);

test('every folder imports only what the architecture allows', () => {
  expect(sources.map(([file]) => file)).toContain('core/decimal.ts');
  expect(sources.flatMap(([file, source]) => forbiddenImports(file, source))).toEqual([]);
});

test('no file imports itself, by way of any others', () => {
  expect(circlesIn(sources)).toEqual([]);
});

test('the check sees static, type-only and dynamic imports', () => {
  const source = `import type { A } from '../../catalog/a.js'; import './b.js';
    import { c } from '../../core/c.js'; await import('../../alerts/d.js');`;
  expect(forbiddenImports('ingest/deep/file.ts', source)).toEqual([
    'ingest/deep/file.ts imports catalog',
    'ingest/deep/file.ts imports alerts',
  ]);
});

test('the check sees a circle that a type closes, and takes a diamond for none', () => {
  const files = (last: string): [string, string][] => [
    ['core/a.ts', `import './b.js'; import './c.js';`],
    ['core/b.ts', `export { c } from './c.js';`],
    ['core/c.ts', last],
  ];
  expect(circlesIn(files(''))).toEqual([]);
  expect(circlesIn(files(`import type { A } from './a.js';`))).toEqual([
    'core/a > core/b > core/c > core/a',
  ]);
});
