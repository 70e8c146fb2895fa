-- Views for BI tools. Their columns are kept as they are when the tables beneath them change.
-- Voids and meters' names are in PostgreSQL: see its own `reporting_` views.
CREATE VIEW IF NOT EXISTS reporting_events AS
SELECT environment_id, external_customer_id, event_name, event_id, timestamp, received_at, source, properties
FROM events;

CREATE VIEW IF NOT EXISTS reporting_measures AS
SELECT rule_number, external_customer_id, event_id, timestamp, quantity, member
FROM events
ARRAY JOIN rule_numbers AS rule_number, quantities AS quantity, members AS member
UNION ALL
SELECT rule_number, external_customer_id, event_id, timestamp, quantity, member
FROM backfilled_measures;

CREATE VIEW IF NOT EXISTS reporting_hourly_usage AS
SELECT rule_number, external_customer_id, hour, member, sum(event_count) AS events, sum(total) AS quantity_sum, max(maximum) AS quantity_max
FROM usage_rollups
GROUP BY rule_number, external_customer_id, hour, member;
