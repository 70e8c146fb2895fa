-- A contract is a row of `subscriptions`. These tables hold what happens around one.

CREATE TABLE contract_change_requests (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  contract_id text NOT NULL REFERENCES subscriptions,
  -- The contract's version that the changes were proposed against.
  base_version integer NOT NULL,
  -- The body of an edit, as it was sent.
  changes jsonb NOT NULL,
  -- The contract as the API shows it: as proposed, and once applied, as it was before.
  shown jsonb NOT NULL,
  applied_at timestamptz,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL
);
CREATE INDEX ON contract_change_requests (contract_id, created_at);

-- A reminder or an automatic renewal that is still to come. Doing it deletes the row.
CREATE TABLE contract_tasks (
  subscription_id text NOT NULL REFERENCES subscriptions ON DELETE CASCADE,
  kind text NOT NULL CHECK (kind IN ('remind', 'renew')),
  environment_id text NOT NULL,
  due_at timestamptz NOT NULL,
  PRIMARY KEY (subscription_id, kind)
);
CREATE INDEX ON contract_tasks (due_at);

CREATE TABLE checkout_sessions (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  checkout_status text NOT NULL
    CHECK (checkout_status IN ('open', 'completed', 'closed', 'cancelled')),
  customer_id text,
  contract_id text,
  -- On an amendment, the contract's version that the estimates were made for.
  base_version integer,
  -- The body that opened the session, with its defaults filled in.
  request jsonb NOT NULL,
  currency text NOT NULL,
  estimates jsonb NOT NULL,
  -- The invoices that confirming it made.
  invoice_ids jsonb NOT NULL,
  expires_at timestamptz NOT NULL,
  completed_at timestamptz,
  metadata jsonb NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL
);
CREATE INDEX ON checkout_sessions (environment_id, created_at, id);
CREATE INDEX ON checkout_sessions (expires_at) WHERE checkout_status = 'open';
