import { existsSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { allSettings, SETTING_GROUPS } from '../../cli/all-settings.js';
import { packageRoot } from '../../platform/package-root.js';

const PAGE = path.join(packageRoot, 'docs/settings.md');
const NOT_THE_PRODUCT = /^(\.|node_modules$|dist$|test$|load-tests$)/;

function tableRow([name, schema]: [string, z.ZodType]) {
  const meta = schema.meta() ?? {};
  const fallback =
    schema instanceof z.ZodPrefault ? schema.def.defaultValue : schema.parse(undefined);
  const shown = meta.shownDefault ?? (fallback === undefined ? '' : `\`${fallback}\``);
  expect(meta.description, `${name} needs a description`).toBeTruthy();
  return `| \`${name}\` | ${shown} | ${meta.description?.replace(/\.$/, '')}. |`;
}

test('docs/settings.md lists exactly the settings that exist', async () => {
  const [introduction] = /^[\s\S]*?-->\n/.exec(readFileSync(PAGE, 'utf8')) ?? [];
  const sections = Object.entries(SETTING_GROUPS).map(([heading, schemas]) => {
    const rows = schemas.flatMap(({ shape }) => Object.entries(shape)).map(tableRow);
    return `\n## ${heading}\n\n| Name | Default | Meaning |\n|---|---|---|\n${rows.join('\n')}\n`;
  });
  await expect(introduction + sections.join('')).toMatchFileSnapshot(PAGE);
});

test('every setting that the code, the docs or the deploy files name is on that list', () => {
  const folders = readdirSync(packageRoot, { withFileTypes: true }).filter(
    (entry) => entry.isDirectory() && !NOT_THE_PRODUCT.test(entry.name),
  );
  const files = folders
    .flatMap(({ name }) =>
      readdirSync(path.join(packageRoot, name), { recursive: true, withFileTypes: true }),
    )
    .filter((entry) => entry.isFile())
    .map((entry) => path.join(entry.parentPath, entry.name));
  const named = [...files, path.join(packageRoot, 'README.md')].filter(existsSync).flatMap((file) =>
    [...readFileSync(file, 'utf8').matchAll(/\bMETERLINE_(?!TEST_)[A-Z0-9_]*[A-Z0-9]\b/g)].map(
      ([name]) => ({
        name,
        file: path.relative(packageRoot, file),
      }),
    ),
  );
  expect(named).toContainEqual({ name: 'METERLINE_PORT', file: 'platform/settings.ts' });
  expect(named.filter(({ name }) => !(name in allSettings.shape))).toEqual([]);
});
