CREATE TABLE reservations (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  customer_id text NOT NULL REFERENCES customers,
  external_customer_id text NOT NULL,
  feature_id text NOT NULL,
  meter_id text NOT NULL,
  -- 'committing' holds the committed quantity until its events can be read. A 'held' row lapses
  -- at expires_at without a write.
  state text NOT NULL CHECK (state IN ('held', 'committing', 'committed', 'released')),
  quantity numeric NOT NULL CHECK (quantity > 0),
  committed_quantity numeric CHECK (committed_quantity >= 0),
  -- What it holds of the customer's wallets, by currency.
  amounts jsonb NOT NULL,
  -- The events of the commit, fixed before the first attempt to record them.
  events jsonb,
  created_at timestamptz NOT NULL,
  expires_at timestamptz NOT NULL,
  closed_at timestamptz
);
CREATE INDEX reservations_held ON reservations (customer_id, expires_at) WHERE state = 'held';
CREATE INDEX reservations_committing ON reservations (customer_id) WHERE state = 'committing';
CREATE INDEX reservations_by_expiry ON reservations (expires_at);
