-- What the last evaluation of a customer found, and when the next is due at the latest.
CREATE TABLE alert_states (
  environment_id text NOT NULL,
  external_customer_id text NOT NULL,
  -- An evaluation reads this before any balance and saves only if it is unchanged, so an older
  -- finding can never replace a newer one.
  revision bigint NOT NULL DEFAULT 1,
  -- Orders the writes to Redis. It follows the time, so it also rises across a restored backup.
  flags_version bigint NOT NULL DEFAULT 0,
  -- Null until the first evaluation.
  findings jsonb,
  evaluated_at timestamptz,
  due_at timestamptz NOT NULL,
  PRIMARY KEY (environment_id, external_customer_id)
);
CREATE INDEX ON alert_states (due_at);

CREATE TABLE alert_log (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  customer_id text NOT NULL,
  alert_type text NOT NULL,
  wallet_id text,
  feature_id text,
  previous_state text NOT NULL,
  state text NOT NULL,
  value numeric NOT NULL,
  created_at timestamptz NOT NULL
);
CREATE INDEX ON alert_log (environment_id, customer_id, id);
CREATE INDEX ON alert_log (created_at);
