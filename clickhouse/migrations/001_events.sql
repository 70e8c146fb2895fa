-- Each event once, as it was sent, with what the meters of its day made of it.
CREATE TABLE IF NOT EXISTS events (
  environment_id LowCardinality(String),
  external_customer_id String,
  event_name LowCardinality(String),
  event_id String,
  timestamp DateTime64(3, 'UTC'),
  received_at DateTime64(3, 'UTC'),
  source String,
  properties String,
  -- Batch number * 2^20 + place in the batch: unique, and rising with arrival for one customer.
  sequence UInt64,
  -- Of the identity, for the duplicate filter, and of the customer, for the log partition.
  identity_hash UInt64 CODEC(NONE),
  customer_slot UInt16,
  -- The rule book that measured this row. Rules with a higher number reach it by backfill.
  rule_version UInt32,
  -- One entry for each rule that counted the event. A member is the value that COUNT_UNIQUE
  -- counts, or the group of a meter with group_by; otherwise it is empty.
  rule_numbers Array(UInt32),
  quantities Array(Decimal(38, 12)),
  members Array(String),
  -- Set on rows that were put back after a crash. Their rollups are stored apart from the view.
  skips_rollups Bool DEFAULT false,
  -- Epoch seconds after which the server refuses the insert. A process that was frozen for long
  -- could otherwise repeat a batch whose deduplication token has been forgotten.
  send_by UInt32 EPHEMERAL 4294967295,
  send_by_check UInt8 MATERIALIZED throwIf(now() > send_by, 'The batch arrived after its deadline'),
  INDEX by_sequence sequence TYPE minmax GRANULARITY 1
)
ENGINE = MergeTree
-- By arrival, so that a batch touches one or two partitions whatever its timestamps are.
PARTITION BY toYYYYMM(received_at)
ORDER BY (environment_id, external_customer_id, event_name, timestamp)
SETTINGS
  -- These four cut the cost of inserts and merges.
  auto_statistics_types = '', merge_selector_base = 10,
  ratio_of_defaults_for_sparse_serialization = 1, min_bytes_for_wide_part = 268435456,
  non_replicated_deduplication_window = 10000, fsync_after_insert = 1, fsync_part_directory = 1;
