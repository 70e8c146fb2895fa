-- A subscription is read and written whole, as `document`. The other columns are for finding it.
CREATE TABLE subscriptions (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  customer_id text NOT NULL REFERENCES customers,
  payer_customer_id text NOT NULL REFERENCES customers,
  business_entity_id text,
  plan_id text REFERENCES plans,
  parent_subscription_id text,
  previous_subscription_id text,
  lookup_key text,
  name text,
  stage text NOT NULL CHECK (stage IN ('draft', 'incomplete', 'active')),
  currency text NOT NULL,
  billing_period text NOT NULL,
  start_date timestamptz NOT NULL,
  end_date timestamptz CHECK (end_date >= start_date),
  trial_start timestamptz,
  trial_end timestamptz,
  paused tstzmultirange NOT NULL,
  cancelled_at timestamptz,
  line_ids text[] NOT NULL,
  price_ids text[] NOT NULL,
  -- When its status next changes with nothing but the passing of time.
  next_transition_at timestamptz,
  metadata jsonb NOT NULL,
  version integer NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  document jsonb NOT NULL
);
CREATE UNIQUE INDEX subscriptions_lookup_key ON subscriptions (environment_id, lookup_key)
  WHERE lookup_key IS NOT NULL AND cancelled_at IS NULL;
CREATE INDEX ON subscriptions (customer_id);
CREATE INDEX ON subscriptions (payer_customer_id) WHERE payer_customer_id <> customer_id;
CREATE INDEX ON subscriptions (plan_id, id);
CREATE INDEX ON subscriptions (environment_id, created_at, id);
CREATE INDEX ON subscriptions (parent_subscription_id) WHERE parent_subscription_id IS NOT NULL;
CREATE INDEX ON subscriptions (previous_subscription_id) WHERE previous_subscription_id IS NOT NULL;
CREATE INDEX ON subscriptions (next_transition_at) WHERE next_transition_at IS NOT NULL;
CREATE INDEX ON subscriptions USING gin (line_ids);
CREATE INDEX ON subscriptions USING gin (price_ids);

-- Every version that a subscription has had.
CREATE TABLE subscription_revisions (
  subscription_id text NOT NULL REFERENCES subscriptions ON DELETE CASCADE,
  version integer NOT NULL,
  action text NOT NULL,
  effective_from timestamptz,
  created_at timestamptz NOT NULL,
  document jsonb NOT NULL,
  PRIMARY KEY (subscription_id, version)
);
