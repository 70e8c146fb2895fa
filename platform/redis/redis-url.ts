import { OperatorError } from '../../core/errors.js';

export interface RedisAddress {
  readonly topology: 'standalone' | 'sentinel' | 'cluster';
  readonly nodes: readonly { readonly host: string; readonly port: number }[];
  readonly tls: boolean;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly database: number;
  readonly master: string | undefined;
  readonly sentinelPassword: string | undefined;
}

const URL_SHAPE =
  /^redis(?<tls>s)?(?:\+(?<topology>sentinel|cluster))?:\/\/(?:(?<username>[^:@/]*)(?::(?<password>.*))?@)?(?<hosts>[^/?@]+)(?<path>\/[^?]*)?(?:\?(?<query>.*))?$/;
const NODE_SHAPE = /^(?:\[([0-9a-f:]+)\]|([^:\s]+))(?::(\d{1,5}))?$/i;

/**
 * Reads `redis://host:port/db`, `redis+sentinel://host:port,host:port/master/db` and
 * `redis+cluster://host:port,host:port`. `rediss` in place of `redis` turns TLS on.
 */
export function parseRedisUrl(url: string): RedisAddress {
  const parts = URL_SHAPE.exec(url)?.groups;
  if (parts?.hosts === undefined) throw badUrl('must look like redis://host:6379');
  const topology = (parts.topology ?? 'standalone') as RedisAddress['topology'];
  const segments = (parts.path ?? '').split('/').filter(Boolean);
  const master = topology === 'sentinel' ? decode(segments.shift()) : undefined;
  if (topology === 'sentinel' && master === undefined) throw badUrl('must name the master');
  const database = segments.join('/') || '0';
  if (!/^\d+$/.test(database)) throw badUrl('must give its database as a number');
  const nodes = parts.hosts.split(',').map((node) => {
    const [, ipv6, name, port] = NODE_SHAPE.exec(node) ?? [];
    const host = ipv6 ?? name;
    if (host === undefined || Number(port) > 65_535) throw badUrl('has a bad host or port');
    return { host, port: Number(port ?? (topology === 'sentinel' ? 26_379 : 6379)) };
  });
  if (topology === 'standalone' && nodes.length > 1) {
    throw badUrl('with several hosts must start with redis+sentinel:// or redis+cluster://');
  }
  return {
    topology,
    nodes,
    tls: parts.tls !== undefined,
    username: decode(parts.username),
    password: decode(parts.password),
    database: Number(database),
    master,
    sentinelPassword: new URLSearchParams(parts.query).get('sentinel_password') ?? undefined,
  };
}

function decode(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw badUrl('must write % as %25');
  }
}

/** The URL may hold a password, so the message never repeats it. */
function badUrl(problem: string): OperatorError {
  return new OperatorError(`Bad setting: a Redis URL ${problem}`);
}
