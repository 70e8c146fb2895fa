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

-- Views for BI tools, beside the `reporting_` views of ClickHouse.
CREATE VIEW reporting_meters AS
SELECT environment_id, id AS meter_id, name, status, (rule ->> 'number')::integer AS rule_number,
  event_name, rule ->> 'aggregation' AS aggregation,
  coalesce((rule ->> 'multiplier')::numeric, 1) AS multiplier
FROM meters;

CREATE VIEW reporting_customers AS
SELECT environment_id, id AS customer_id, external_id AS external_customer_id, name, status, created_at
FROM customers;

CREATE VIEW reporting_voided_events AS
SELECT environment_id, external_customer_id, event_name, event_id, event_timestamp, reason,
  key_id AS voided_by, voided_at
FROM voided_events;
