import { existsSync, readdirSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import type { PublicRoute, RawResponse } from '../platform/http/route.js';
import type { Module } from '../platform/module.js';
import { packageRoot } from '../platform/package-root.js';

const FOLDER = path.join(packageRoot, 'dist/console');
const CONTENT_TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};
/** The page holds a key, so it may reach nothing but this server, and nothing may frame it. */
const POLICY =
  "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; " +
  "frame-ancestors 'none'; base-uri 'none'; form-action 'none'";

/** The built console. Only the files that the build made have a route. */
export function createConsole(): Module {
  if (!existsSync(FOLDER)) return {};
  // An asset's name holds a hash of its content.
  const assets = readdirSync(path.join(FOLDER, 'assets')).map((name) =>
    fileRoute(`/assets/${name}`, `assets/${name}`, 'max-age=31536000, immutable'),
  );
  return { publicRoutes: [fileRoute('/', 'index.html', 'no-cache'), ...assets] };
}

function fileRoute(route: string, file: string, caching: string): PublicRoute {
  let body: Promise<Buffer> | undefined;
  const headers = {
    'cache-control': caching,
    'content-security-policy': POLICY,
    'x-content-type-options': 'nosniff',
  };
  return {
    path: route,
    async handle(): Promise<RawResponse> {
      body ??= readFile(path.join(FOLDER, file));
      return {
        status: 200,
        contentType: CONTENT_TYPES[path.extname(file)],
        headers,
        body: await body,
      };
    },
  };
}
