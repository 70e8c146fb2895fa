-- Who an invoice is from.
CREATE TABLE business_entities (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  name text NOT NULL,
  email text,
  address_lines jsonb NOT NULL,
  tax_id text,
  header_text text,
  footer_text text,
  payment_terms_days integer,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL
);
CREATE INDEX ON business_entities (environment_id);

-- How one customer or one subscription is invoiced, where that differs from the defaults.
CREATE TABLE invoice_settings (
  owner_id text PRIMARY KEY,
  settings jsonb NOT NULL,
  format smallint NOT NULL DEFAULT 1
);

CREATE TABLE tax_rates (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  code text NOT NULL,
  name text NOT NULL,
  description text,
  percentage numeric NOT NULL CHECK (percentage BETWEEN 0 AND 100),
  is_active boolean NOT NULL,
  metadata jsonb NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL
);
CREATE UNIQUE INDEX tax_rates_code ON tax_rates (environment_id, code) WHERE status = 'published';

CREATE TABLE tax_associations (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  tax_rate_id text NOT NULL REFERENCES tax_rates,
  entity_type text NOT NULL CHECK (entity_type IN ('tenant', 'customer', 'subscription')),
  -- A customer, a subscription, or for `tenant` the environment.
  entity_id text NOT NULL,
  currency text,
  auto_apply boolean NOT NULL,
  priority integer NOT NULL,
  start_date timestamptz,
  end_date timestamptz,
  metadata jsonb NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL
);
CREATE INDEX ON tax_associations (entity_id);

-- Invoices and credit notes. Amounts are signed as on the customer's account, so those of a
-- credit note are negative.
CREATE TABLE billing_documents (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  kind text NOT NULL CHECK (kind IN ('invoice', 'credit_note')),
  status text NOT NULL
    CHECK (status IN ('DRAFT', 'FINALIZED', 'VOIDED', 'SKIPPED', 'DISCARDED', 'SUPERSEDED')),
  number text,
  reason text NOT NULL,
  invoice_type text NOT NULL,
  customer_id text NOT NULL,
  subscription_id text,
  related_document_id text,
  currency text NOT NULL,
  period_start timestamptz,
  period_end timestamptz,
  total numeric NOT NULL,
  amount_paid numeric NOT NULL,
  amount_credited numeric NOT NULL,
  amount_refunded numeric NOT NULL,
  amount_remaining numeric NOT NULL,
  state text NOT NULL,
  payment_status text NOT NULL,
  due_date timestamptz,
  overdue_at timestamptz,
  approve_at timestamptz,
  finalized_at timestamptz,
  overdue_announced boolean NOT NULL,
  version integer NOT NULL,
  metadata jsonb NOT NULL,
  details jsonb NOT NULL,
  format smallint NOT NULL DEFAULT 1,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  CHECK ((number IS NOT NULL) = (status IN ('FINALIZED', 'VOIDED')))
);
CREATE UNIQUE INDEX ON billing_documents (environment_id, number) WHERE number IS NOT NULL;
CREATE INDEX ON billing_documents (environment_id, created_at);
CREATE INDEX ON billing_documents (customer_id);
CREATE INDEX ON billing_documents (subscription_id);
CREATE INDEX ON billing_documents (related_document_id) WHERE related_document_id IS NOT NULL;
CREATE INDEX ON billing_documents (overdue_at)
  WHERE status = 'FINALIZED' AND amount_remaining > 0 AND NOT overdue_announced;

-- Also the record of what each subscription has been billed: the lines with one charge key add
-- up to what that charge has cost so far.
CREATE TABLE billing_lines (
  id text PRIMARY KEY,
  document_id text NOT NULL REFERENCES billing_documents ON DELETE CASCADE,
  position integer NOT NULL,
  subscription_id text,
  charge_key text,
  due_at timestamptz,
  usage_start timestamptz,
  role text NOT NULL CHECK (role IN ('charge', 'correction', 'credit', 'carry')),
  price_type text NOT NULL,
  corrects_line_id text,
  quantity numeric NOT NULL,
  amount numeric NOT NULL,
  discount numeric NOT NULL,
  credits numeric NOT NULL,
  tax numeric NOT NULL,
  -- JSON. It may quote an event's property, which jsonb could refuse.
  details text NOT NULL,
  -- Lines are written anew as their document leaves its draft, so this is the order of issue.
  serial bigint GENERATED ALWAYS AS IDENTITY
);
CREATE INDEX ON billing_lines (document_id);
CREATE INDEX ON billing_lines (subscription_id, due_at) WHERE subscription_id IS NOT NULL;
CREATE INDEX ON billing_lines (corrects_line_id) WHERE corrects_line_id IS NOT NULL;

-- A row rather than a sequence: a rollback must take its number back.
CREATE TABLE document_numbers (
  environment_id text NOT NULL,
  series text NOT NULL,
  last_number integer NOT NULL,
  PRIMARY KEY (environment_id, series)
);

CREATE TABLE payments (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  invoice_id text NOT NULL REFERENCES billing_documents,
  invoice_number text NOT NULL,
  amount numeric NOT NULL CHECK (amount > 0),
  currency text NOT NULL,
  payment_method_type text NOT NULL,
  payment_method_id text,
  payment_status text NOT NULL CHECK (payment_status IN ('PENDING', 'SUCCEEDED', 'FAILED')),
  payment_gateway text,
  gateway_payment_id text,
  error_message text,
  metadata jsonb NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  concluded_at timestamptz
);
CREATE INDEX ON payments (invoice_id);
CREATE INDEX ON payments (environment_id, created_at);

-- How far the billing run has come with each subscription. Its row is also the lock on every
-- document that bills the subscription.
CREATE TABLE billing_accounts (
  subscription_id text PRIMARY KEY,
  environment_id text NOT NULL,
  external_customer_id text NOT NULL,
  -- Every charge that fell due up to this instant is on a document.
  billed_through timestamptz,
  -- The usage from here on, or any fixed charge, may no longer be what was billed.
  review_usage_from timestamptz,
  review_fixed boolean NOT NULL DEFAULT false,
  has_drafts boolean NOT NULL DEFAULT false,
  next_run_at timestamptz,
  last_error text
);
CREATE INDEX ON billing_accounts (environment_id, external_customer_id);
CREATE INDEX ON billing_accounts (next_run_at) WHERE next_run_at IS NOT NULL;

-- How far the search for late and voided usage has come.
CREATE TABLE billing_usage_cursor (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  position text
);
INSERT INTO billing_usage_cursor DEFAULT VALUES;
