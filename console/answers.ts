import type { Operations } from 'generated/operations';

// The build generates these types from the OpenAPI file, so a route and its page cannot drift apart.

type Route = keyof Operations;

export type Answer<Name extends Route> = Operations[Name]['output'];

/** What a list route lists. */
export type Item<Name extends Route> =
  Answer<Name> extends { items: readonly (infer Listed)[] } ? Listed : never;

export type Page<Listed> = Omit<Answer<'GET /v1/meters'>, 'items'> & { items: Listed[] };

export type Customer = Item<'GET /v1/customers'>;
export type Meter = Item<'GET /v1/meters'>;
export type Plan = Item<'GET /v1/plans'>;
export type Price = Item<'GET /v1/prices'>;
export type Wallet = Answer<'GET /v1/customers/{id}/wallets'>[number];
