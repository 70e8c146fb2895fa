-- How far each rule has got through the events that were stored before it existed.
CREATE TABLE meter_backfills (
  rule_number integer PRIMARY KEY REFERENCES meter_rules (number),
  events_total bigint NOT NULL,
  events_read bigint NOT NULL DEFAULT 0,
  events_counted bigint NOT NULL DEFAULT 0,
  chunks_done integer NOT NULL DEFAULT 0,
  -- The last event read.
  scan_position jsonb,
  completed boolean NOT NULL,
  -- Only spares other workers the same work: chunks are safe to store twice.
  claimed_until timestamptz NOT NULL DEFAULT '-infinity'
);

-- Voids, which are their own audit trail. Rows are never changed or removed.
CREATE TABLE voided_events (
  -- Rises in order of commit.
  number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  environment_id text NOT NULL,
  external_customer_id text NOT NULL,
  event_name text NOT NULL,
  event_id text NOT NULL,
  event_timestamp timestamptz NOT NULL,
  reason text NOT NULL,
  key_id text NOT NULL,
  voided_at timestamptz NOT NULL,
  UNIQUE (environment_id, external_customer_id, event_name, event_id, event_timestamp)
);
CREATE INDEX voided_events_by_time ON voided_events (environment_id, event_name, event_timestamp);
