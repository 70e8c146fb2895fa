// Replaces the SDK's loose `Operations` declaration with one made from the OpenAPI document.
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { Registry } from 'prom-client';
import { wireModules } from '../../cli/wire-modules.js';
import { describeApi } from '../../platform/http/openapi.js';
import type { KeyStore } from '../../platform/keys/key-store.js';
import { keyRoutes } from '../../platform/keys/routes.js';
import { packageRoot } from '../../platform/package-root.js';
import type { Platform } from '../../platform/platform.js';
import { type OpenApiDocument, operationsSource } from './operations-source.js';

/** Declaring routes uses no store, so every part of the platform can be one that does nothing. */
const inert: unknown = new Proxy(() => {}, {
  get: (_, name) => (name === Symbol.toPrimitive ? () => 0 : inert),
  apply: () => inert,
});
const real: Partial<Platform> = { variables: {}, metrics: new Registry(), dataDirectory: '' };
const platform = new Proxy(real, {
  get: (known, name) => known[name as keyof Platform] ?? inert,
}) as Platform;

const routes = [
  ...keyRoutes(inert as KeyStore, platform.database),
  ...wireModules(platform).flatMap((module) => module.routes ?? []),
];
const document: OpenApiDocument = JSON.parse(JSON.stringify(describeApi(routes)));
writeFileSync(path.join(packageRoot, 'dist/sdk/operations.d.ts'), operationsSource(document));
