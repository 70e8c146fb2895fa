import type { ClickHouseSettings } from './clickhouse.js';
import { literal } from './literal.js';

export interface Replication {
  readonly enabled: boolean;
  readonly cluster: string | undefined;
  /** A number of replicas, or `auto` for a majority. */
  readonly quorum: string;
}

const CREATED_OBJECT = /^(CREATE (?:TABLE|(?:MATERIALIZED )?VIEW) IF NOT EXISTS \w+)/;

/** A server forgets a replicated block's token after an hour, which an outage can outlast. */
const TOKEN_LIFE_SECONDS = 365 * 24 * 3600;

export function onCluster({ cluster }: Replication): string {
  return cluster === undefined ? '' : ` ON CLUSTER ${literal(cluster)}`;
}

/** An insert waits for the quorum, and a read refuses a replica that lacks such an insert. */
export function replicationSettings({ enabled, quorum }: Replication): ClickHouseSettings {
  if (!enabled) return {};
  return { insert_quorum: quorum, insert_quorum_parallel: 0, select_sequential_consistency: 1 };
}

/** A migration's statement, which is written for one server, as it must be for replicas. */
export function replicate(statement: string, replication: Replication): string {
  if (!replication.enabled) return statement;
  return statement
    .replace(CREATED_OBJECT, (head) => head + onCluster(replication))
    .replace(/\bENGINE = (\w*MergeTree)\b/, 'ENGINE = Replicated$1')
    .replace(
      /\bnon_replicated_deduplication_window = (\d+)/,
      `replicated_deduplication_window = $1, replicated_deduplication_window_seconds = ${TOKEN_LIFE_SECONDS}`,
    );
}
