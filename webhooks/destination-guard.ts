import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { isIP, type LookupFunction } from 'node:net';
import ipaddr from 'ipaddr.js';

export type Resolver = (hostname: string) => Promise<LookupAddress[]>;

const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3');

export const systemResolver: Resolver = (hostname) => lookup(hostname, { all: true });

/** Only ordinary internet addresses pass: no special range, and none that wraps another address. */
export function isPublicAddress(text: string): boolean {
  if (isIP(text) === 0 || !ipaddr.isValid(text)) return false;
  const address = ipaddr.process(text);
  if (address.kind() === 'ipv6' && !address.match(GLOBAL_IPV6)) return false;
  return address.range() === 'unicast';
}

/** Decides where webhooks may go, so that an endpoint cannot be aimed at the internal network. */
export class DestinationGuard {
  readonly #allowPrivate: boolean;
  readonly #resolve: Resolver;
  /** Lookups share a few threads, so a slow name must not take one for each of its requests. */
  readonly #lookups = new Map<string, Promise<LookupAddress[]>>();

  constructor(allowPrivate: boolean, resolve: Resolver) {
    this.#allowPrivate = allowPrivate;
    this.#resolve = resolve;
  }

  /** Why a URL that spells out its address is refused. Such a URL never reaches `lookup`. */
  refusalOfUrl(url: URL): string | undefined {
    const host = url.hostname.replace(/^\[|\]$/g, '');
    return isIP(host) === 0 ? undefined : this.#refusalOf(host);
  }

  /** The socket connects to the very addresses checked here: a name cannot change in between. */
  readonly lookup: LookupFunction = (hostname, options, callback) => {
    this.#permittedAddresses(hostname).then(
      ([first, ...others]) => {
        if (first === undefined) callback(new Error(`${hostname} has no address`), []);
        else if (options.all) callback(null, [first, ...others]);
        else callback(null, first.address, first.family);
      },
      (error: Error) => callback(error, []),
    );
  };

  async #permittedAddresses(hostname: string): Promise<LookupAddress[]> {
    let pending = this.#lookups.get(hostname);
    if (pending === undefined) {
      pending = this.#resolve(hostname).finally(() => this.#lookups.delete(hostname));
      this.#lookups.set(hostname, pending);
    }
    const addresses = await pending;
    for (const { address } of addresses) {
      const refusal = this.#refusalOf(address);
      if (refusal !== undefined) throw new Error(refusal);
    }
    return addresses;
  }

  #refusalOf(address: string): string | undefined {
    if (this.#allowPrivate || isPublicAddress(address)) return undefined;
    return `${address} is not a public address; set METERLINE_WEBHOOK_ALLOW_PRIVATE=true to allow it`;
  }
}
