-- Every write to an environment's shared catalog locks and raises its row here. That orders the
-- writes, and tells a reader whether its cached snapshot is still current.
CREATE TABLE catalog_versions (
  environment_id text PRIMARY KEY,
  version bigint NOT NULL
);

CREATE TABLE customers (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  external_id text NOT NULL,
  name text NOT NULL,
  email text,
  contact text,
  address_line1 text,
  address_line2 text,
  address_city text,
  address_state text,
  address_postal_code text,
  address_country text,
  timezone text NOT NULL,
  parent_customer_id text REFERENCES customers,
  metadata jsonb NOT NULL
);
CREATE UNIQUE INDEX customers_external_id ON customers (environment_id, external_id)
  WHERE status = 'published';
CREATE INDEX customers_by_age ON customers (environment_id, created_at, id);
CREATE INDEX customers_by_parent ON customers (parent_customer_id)
  WHERE parent_customer_id IS NOT NULL;

CREATE TABLE meters (
  id text NOT NULL,
  environment_id text NOT NULL,
  status text NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  name text NOT NULL,
  -- A copy of its row in meter_rules, which never changes.
  rule jsonb NOT NULL,
  event_name text GENERATED ALWAYS AS (rule ->> 'eventName') STORED,
  CONSTRAINT meters_id PRIMARY KEY (environment_id, id)
);

CREATE TABLE features (
  id text NOT NULL,
  environment_id text NOT NULL,
  status text NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  name text NOT NULL,
  lookup_key text,
  type text NOT NULL,
  meter_id text,
  description text,
  unit_singular text,
  unit_plural text,
  reporting_unit jsonb,
  alerts jsonb,
  metadata jsonb NOT NULL,
  CONSTRAINT features_id PRIMARY KEY (environment_id, id),
  FOREIGN KEY (environment_id, meter_id) REFERENCES meters,
  CHECK ((type = 'metered') = (meter_id IS NOT NULL))
);
CREATE UNIQUE INDEX features_lookup_key ON features (environment_id, lookup_key)
  WHERE status = 'published';

CREATE TABLE plans (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  name text NOT NULL,
  lookup_key text,
  description text,
  display_order integer NOT NULL,
  is_draft boolean NOT NULL,
  available_from timestamptz,
  available_to timestamptz,
  billing_term text,
  number_of_billing_terms integer,
  metadata jsonb NOT NULL
);
CREATE UNIQUE INDEX plans_lookup_key ON plans (environment_id, lookup_key)
  WHERE status = 'published';
CREATE INDEX plans_by_age ON plans (environment_id, created_at, id);

CREATE TABLE price_units (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  name text NOT NULL,
  code text NOT NULL,
  symbol text NOT NULL,
  base_currency text NOT NULL,
  conversion_rate numeric NOT NULL CHECK (conversion_rate > 0),
  metadata jsonb NOT NULL
);
CREATE UNIQUE INDEX price_units_code ON price_units (environment_id, lower(code))
  WHERE status = 'published';

CREATE TABLE prices (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  entity_type text,
  entity_id text,
  type text NOT NULL,
  meter_id text,
  currency text NOT NULL,
  pricing jsonb NOT NULL,
  billing_model text GENERATED ALWAYS AS (pricing ->> 'model') STORED,
  amount numeric GENERATED ALWAYS AS ((pricing ->> 'amount')::numeric) STORED,
  custom jsonb,
  billing_period text NOT NULL,
  billing_period_count integer NOT NULL,
  charge_term text,
  invoice_cadence text NOT NULL,
  trial_period_days integer NOT NULL,
  min_quantity numeric,
  start_date timestamptz,
  end_date timestamptz,
  parent_price_id text REFERENCES prices,
  series_id text NOT NULL,
  lookup_key text,
  display_name text,
  description text,
  metadata jsonb NOT NULL,
  FOREIGN KEY (environment_id, meter_id) REFERENCES meters,
  CHECK ((type = 'USAGE') = (meter_id IS NOT NULL)),
  CHECK (start_date <= end_date)
);
-- A lookup key moves on to each new version.
CREATE UNIQUE INDEX prices_lookup_key ON prices (environment_id, lookup_key)
  WHERE status = 'published' AND lookup_key IS NOT NULL;
CREATE INDEX prices_by_owner ON prices (environment_id, entity_id);
CREATE INDEX prices_by_meter ON prices (environment_id, meter_id);
CREATE INDEX prices_by_series ON prices (series_id);
CREATE INDEX prices_shared ON prices (environment_id)
  WHERE entity_type IS DISTINCT FROM 'SUBSCRIPTION';

CREATE TABLE entitlements (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  entity_type text NOT NULL,
  entity_id text NOT NULL,
  feature_id text NOT NULL,
  feature_type text NOT NULL,
  is_enabled boolean NOT NULL,
  usage_limit numeric CHECK (usage_limit >= 0),
  usage_reset_period text,
  is_soft_limit boolean NOT NULL,
  static_value text,
  config_value jsonb,
  parent_entitlement_id text REFERENCES entitlements,
  start_date timestamptz,
  end_date timestamptz,
  past_allowances jsonb NOT NULL,
  FOREIGN KEY (environment_id, feature_id) REFERENCES features
);
CREATE INDEX entitlements_by_owner ON entitlements (environment_id, entity_type, entity_id);
CREATE INDEX entitlements_by_feature ON entitlements (environment_id, feature_id);
