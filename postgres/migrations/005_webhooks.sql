CREATE TABLE webhook_endpoints (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  url text NOT NULL,
  description text NOT NULL,
  -- Empty: every type.
  event_types text[] NOT NULL,
  -- Null while the endpoint is enabled.
  disabled_reason text CHECK (disabled_reason IN ('manual', 'gone')),
  secret text NOT NULL,
  previous_secret text,
  previous_secret_expires_at timestamptz,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL
);
CREATE INDEX ON webhook_endpoints (environment_id);

-- Here and below, an empty customer_id stands for the messages that concern no customer.
CREATE TABLE webhook_sequences (
  environment_id text NOT NULL,
  customer_id text NOT NULL,
  last_sequence bigint NOT NULL,
  PRIMARY KEY (environment_id, customer_id)
);

CREATE TABLE webhook_messages (
  id text PRIMARY KEY,
  event_type text NOT NULL,
  -- Text, because every attempt must send and sign the same bytes.
  body text NOT NULL,
  created_at timestamptz NOT NULL
);
CREATE INDEX ON webhook_messages (created_at);

-- endpoint_id is no foreign key: deleting an endpoint must not fail a transaction that is
-- enqueueing for it.
CREATE TABLE webhook_deliveries (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  endpoint_id text NOT NULL,
  message_id text NOT NULL REFERENCES webhook_messages ON DELETE CASCADE,
  customer_id text NOT NULL,
  sequence bigint NOT NULL,
  status text NOT NULL CHECK (status IN ('pending', 'delivered', 'failed')),
  -- When it was enqueued or last replayed, and how many attempts have failed since.
  queued_at timestamptz NOT NULL,
  failures integer NOT NULL DEFAULT 0,
  next_attempt_at timestamptz NOT NULL,
  attempts jsonb NOT NULL DEFAULT '[]'
);
CREATE INDEX ON webhook_deliveries (endpoint_id, customer_id, sequence) WHERE status = 'pending';
CREATE INDEX ON webhook_deliveries (environment_id, id);
CREATE INDEX ON webhook_deliveries (message_id);

-- One row for each endpoint and customer with pending deliveries. Only the holder of its lease
-- sends, and only the lowest sequence, which is what keeps a customer's messages in order.
CREATE TABLE webhook_lanes (
  endpoint_id text NOT NULL,
  customer_id text NOT NULL,
  due_at timestamptz NOT NULL,
  lease_id text,
  leased_until timestamptz,
  PRIMARY KEY (endpoint_id, customer_id)
);
CREATE INDEX ON webhook_lanes (endpoint_id, due_at);
