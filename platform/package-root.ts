import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const above = fileURLToPath(new URL('..', import.meta.url));

/** The folder that holds package.json, whether this file runs from source or from `dist/`. */
export const packageRoot: string = existsSync(path.join(above, 'package.json'))
  ? path.resolve(above)
  : path.dirname(above);

export const packageVersion: string = JSON.parse(
  readFileSync(path.join(packageRoot, 'package.json'), 'utf8'),
).version;
