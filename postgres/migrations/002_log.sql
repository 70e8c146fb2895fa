-- Each Kafka topic that has served as the event log. Offsets and duplicate filters belong to one
-- row's identity, so a topic that is recreated or replaced gets a new row.
CREATE TABLE log_topics (
  identity text PRIMARY KEY,
  topic text NOT NULL,
  -- Kafka's own id of the topic; empty where the brokers do not tell it.
  topic_id text NOT NULL,
  consumer_group text NOT NULL,
  partition_count integer NOT NULL CHECK (partition_count > 0),
  pinned_at timestamptz NOT NULL DEFAULT now(),
  retired_at timestamptz
);
CREATE UNIQUE INDEX log_topics_one_in_use ON log_topics ((true)) WHERE retired_at IS NULL;

-- A row stands for as long as a gateway's spool may hold acknowledged frames that Kafka lacks.
CREATE TABLE log_spools (
  id text PRIMARY KEY,
  spool_id text NOT NULL,
  location text NOT NULL,
  since timestamptz NOT NULL DEFAULT now()
);
