-- What each rule counted for each customer in each hour. A rule's number implies its environment.
-- Reads add up the rows of one key themselves, so they never wait for a merge.
CREATE TABLE IF NOT EXISTS usage_rollups (
  rule_number UInt32,
  external_customer_id String,
  hour DateTime('UTC'),
  member String,
  -- 0 for events measured on arrival. A backfill looks for its own chunk here before it retries.
  backfill_chunk UInt32,
  event_count SimpleAggregateFunction(sum, UInt64),
  total SimpleAggregateFunction(sum, Decimal(76, 12)),
  maximum SimpleAggregateFunction(max, Decimal(38, 12)),
  -- From the highest bits down: 64 of timestamp, 64 of sequence, 128 of quantity. One number
  -- merges faster than a tuple does, and the greatest is the latest event.
  latest SimpleAggregateFunction(max, UInt256),
  -- The sum of quantity times epoch milliseconds, from which any range's weighted sum follows.
  moment SimpleAggregateFunction(sum, Decimal(76, 12)),
  -- Epoch milliseconds. Raw events are read only when a boundary falls between the two.
  first_at SimpleAggregateFunction(min, Int64),
  last_at SimpleAggregateFunction(max, Int64),
  -- Tells the pipeline, after a crash, whether a batch is in here.
  last_sequence SimpleAggregateFunction(max, UInt64)
)
ENGINE = AggregatingMergeTree
ORDER BY (rule_number, external_customer_id, hour, member, backfill_chunk)
SETTINGS
  auto_statistics_types = '', merge_selector_base = 10,
  ratio_of_defaults_for_sparse_serialization = 1, min_bytes_for_wide_part = 268435456,
  index_granularity = 1024, non_replicated_deduplication_window = 10000, fsync_after_insert = 1, fsync_part_directory = 1;

-- Runs inside every insert of events. aggregator/usage/rollup-sql.ts folds rows the same way.
CREATE MATERIALIZED VIEW IF NOT EXISTS events_to_usage_rollups TO usage_rollups AS
SELECT
  rule_number,
  external_customer_id,
  toStartOfHour(timestamp) AS hour,
  member,
  count() AS event_count,
  sum(toDecimal256(quantity, 12)) AS total,
  max(quantity) AS maximum,
  max(
    bitShiftLeft(toUInt256(toUnixTimestamp64Milli(timestamp)), 192)
    + bitShiftLeft(toUInt256(sequence), 128)
    + reinterpretAsUInt128(quantity)
  ) AS latest,
  sum(toDecimal256(quantity, 12) * toUnixTimestamp64Milli(timestamp)) AS moment,
  min(toUnixTimestamp64Milli(timestamp)) AS first_at,
  max(toUnixTimestamp64Milli(timestamp)) AS last_at,
  max(sequence) AS last_sequence
FROM events
ARRAY JOIN rule_numbers AS rule_number, quantities AS quantity, members AS member
WHERE NOT skips_rollups
GROUP BY rule_number, external_customer_id, hour, member;

-- What a rule made of the events stored before it existed, whose own rows are never rewritten.
CREATE TABLE IF NOT EXISTS backfilled_measures (
  rule_number UInt32,
  external_customer_id String,
  timestamp DateTime64(3, 'UTC'),
  sequence UInt64,
  event_id String,
  quantity Decimal(38, 12),
  member String,
  backfill_chunk UInt32,
  INDEX by_chunk backfill_chunk TYPE minmax GRANULARITY 1
)
ENGINE = MergeTree
ORDER BY (rule_number, external_customer_id, timestamp)
SETTINGS non_replicated_deduplication_window = 10000, fsync_after_insert = 1, fsync_part_directory = 1;

-- A replay fills these twins and then swaps their contents in, so no read sees half of its work.
CREATE TABLE IF NOT EXISTS usage_rollups_rebuilt AS usage_rollups
ENGINE = AggregatingMergeTree
ORDER BY (rule_number, external_customer_id, hour, member, backfill_chunk)
SETTINGS index_granularity = 1024, fsync_after_insert = 1, fsync_part_directory = 1;

CREATE TABLE IF NOT EXISTS backfilled_measures_rebuilt AS backfilled_measures
ENGINE = MergeTree
ORDER BY (rule_number, external_customer_id, timestamp)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1;
