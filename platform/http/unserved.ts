/** The parts of Flexprice's API that have no route here, each with what to use in its place. */
const UNSERVED: readonly (readonly [path: RegExp, advice: string])[] = [
  [
    /^(addons|subscriptions\/addon|subscriptions\/[^/]+\/addons)\b/,
    'add lines to the subscription',
  ],
  [/^coupons\b/, "give the subscription's lines `discounts`"],
  [/^subscriptions\/[^/]+\/modify\b/, 'edit the lines, or use a change request'],
  [/^subscriptions\/[^/]+\/change\/v2\b/, 'use /change/preview and /change/execute'],
  [/^alerts\/setting\b/, 'give the wallet or the feature `alert_settings`'],
  [/^checkout\/sessions\b/, 'use /v1/checkouts'],
  [/^secrets\b/, 'use /v1/api-keys'],
  [/^tasks\b/, 'use `meterline import` and `meterline export`'],
  [/^usage-records\b/, 'use /v1/events/query'],
  [/^(users|rbac|tenants?)\b/, 'there are only environments and keys'],
  [
    /^(costs|groups|integrations|marketplace|workflows|webhook-events|environments\/[^/]+\/clone|events\/huggingface-inference)\b/,
    'it has nothing in its place',
  ],
];

export function adviceOnUnserved(path: string): string | undefined {
  if (!path.startsWith('/v1/')) return undefined;
  return UNSERVED.find(([pattern]) => pattern.test(path.slice('/v1/'.length)))?.[1];
}
