-- One row lock guards all of a customer's wallets, settlements, holds and grants.
CREATE TABLE wallet_locks (customer_id text PRIMARY KEY);

CREATE TABLE wallets (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  customer_id text NOT NULL,
  name text NOT NULL,
  description text,
  currency text NOT NULL,
  wallet_type text NOT NULL,
  wallet_status text NOT NULL,
  conversion_rate numeric NOT NULL CHECK (conversion_rate > 0),
  topup_conversion_rate numeric NOT NULL CHECK (topup_conversion_rate > 0),
  allowed_price_types jsonb NOT NULL,
  alert_settings jsonb,
  auto_topup jsonb,
  auto_topup_state jsonb NOT NULL,
  -- These three follow from the ledger, and `meterline verify` compares them with it.
  ledger_credits numeric NOT NULL,
  overdraft numeric NOT NULL CHECK (overdraft >= 0),
  last_sequence bigint NOT NULL,
  metadata jsonb NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL
);
CREATE UNIQUE INDEX wallets_open ON wallets (customer_id, currency, wallet_type)
  WHERE wallet_status <> 'closed';
CREATE INDEX wallets_by_customer ON wallets (customer_id);
CREATE INDEX wallets_by_age ON wallets (environment_id, created_at, id);

CREATE TABLE wallet_transactions (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  customer_id text NOT NULL,
  wallet_id text NOT NULL REFERENCES wallets,
  currency text NOT NULL,
  type text NOT NULL,
  transaction_status text NOT NULL,
  transaction_reason text NOT NULL,
  credit_amount numeric NOT NULL CHECK (credit_amount >= 0),
  amount numeric NOT NULL,
  conversion_rate numeric NOT NULL,
  topup_conversion_rate numeric NOT NULL,
  -- Its place in the wallet's ledger, from 1 and without gaps. Given when it is completed.
  sequence bigint,
  credit_balance_before numeric NOT NULL,
  credit_balance_after numeric NOT NULL,
  priority integer,
  expiry_date timestamptz,
  description text,
  reference_type text,
  reference_id text,
  parent_transaction_id text,
  idempotency_key text,
  -- Ties together the entries that take credits for one purpose and give them back.
  claim text,
  metadata jsonb NOT NULL,
  created_by text,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  UNIQUE (wallet_id, sequence),
  CHECK ((sequence IS NOT NULL) = (transaction_status = 'completed'))
);
CREATE INDEX wallet_transactions_by_wallet ON wallet_transactions (wallet_id, created_at, id);
CREATE INDEX wallet_transactions_by_age ON wallet_transactions (environment_id, created_at, id);
CREATE INDEX wallet_transactions_by_claim ON wallet_transactions (claim) WHERE claim IS NOT NULL;
CREATE INDEX wallet_transactions_pending ON wallet_transactions (wallet_id)
  WHERE transaction_status = 'pending';
CREATE INDEX wallet_transactions_by_key ON wallet_transactions (wallet_id, idempotency_key)
  WHERE idempotency_key IS NOT NULL;

-- The credits that one transaction brought in, under that transaction's id.
CREATE TABLE wallet_lots (
  id text PRIMARY KEY REFERENCES wallet_transactions,
  wallet_id text NOT NULL,
  origin text NOT NULL,
  credits numeric NOT NULL,
  priority integer,
  valid_from timestamptz NOT NULL,
  expires_at timestamptz,
  remaining numeric NOT NULL CHECK (remaining >= 0),
  written_off numeric NOT NULL CHECK (written_off >= 0),
  remind_at timestamptz,
  CHECK (remaining + written_off <= credits)
);
CREATE INDEX wallet_lots_left ON wallet_lots (wallet_id) WHERE remaining > 0;
CREATE INDEX wallet_lots_written_off ON wallet_lots (wallet_id, expires_at) WHERE written_off > 0;
CREATE INDEX wallet_lots_expiring ON wallet_lots (expires_at)
  WHERE remaining > 0 AND expires_at IS NOT NULL;
CREATE INDEX wallet_lots_to_remind ON wallet_lots (remind_at)
  WHERE remaining > 0 AND remind_at IS NOT NULL;

-- What each completed transaction added to each lot. A row without a lot is the overdraft's share.
CREATE TABLE wallet_movements (
  transaction_id text NOT NULL REFERENCES wallet_transactions,
  lot_id text REFERENCES wallet_lots,
  credits numeric NOT NULL
);
CREATE INDEX wallet_movements_by_transaction ON wallet_movements (transaction_id);
CREATE INDEX wallet_movements_by_lot ON wallet_movements (lot_id);

CREATE FUNCTION refuse_ledger_edit() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE EXCEPTION '% is append-only: correct it with a new entry', TG_TABLE_NAME;
END $$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON wallet_transactions
  FOR EACH ROW WHEN (OLD.transaction_status <> 'pending') EXECUTE FUNCTION refuse_ledger_edit();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON wallet_movements
  FOR EACH ROW EXECUTE FUNCTION refuse_ledger_edit();

-- What one invoice billed of one period's usage, and how much of that credits covered. A row
-- without an invoice is what a wallet paid ahead when it was terminated in mid-period.
CREATE TABLE wallet_settlements (
  id text PRIMARY KEY,
  customer_id text NOT NULL,
  subscription_id text NOT NULL,
  currency text NOT NULL,
  period_start timestamptz NOT NULL,
  period_end timestamptz NOT NULL,
  invoice_id text,
  amount numeric NOT NULL,
  covered numeric NOT NULL,
  unpaid numeric NOT NULL CHECK (unpaid >= 0),
  voided boolean NOT NULL
);
CREATE INDEX wallet_settlements_by_customer ON wallet_settlements (customer_id);
CREATE INDEX wallet_settlements_by_period ON wallet_settlements (subscription_id, period_start);
CREATE INDEX wallet_settlements_by_invoice ON wallet_settlements (invoice_id);

CREATE TABLE wallet_holds (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  customer_id text NOT NULL,
  currency text NOT NULL,
  amount numeric NOT NULL CHECK (amount >= 0),
  expires_at timestamptz NOT NULL
);
CREATE INDEX wallet_holds_by_customer ON wallet_holds (customer_id);

CREATE TABLE wallet_allocations (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  wallet_id text NOT NULL REFERENCES wallets,
  name text NOT NULL,
  credits numeric NOT NULL CHECK (credits >= 0),
  metadata jsonb NOT NULL,
  CONSTRAINT wallet_allocations_name UNIQUE (wallet_id, name)
);

CREATE TABLE credit_grants (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  status text NOT NULL,
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  name text NOT NULL,
  scope text NOT NULL,
  plan_id text,
  subscription_id text,
  credits numeric NOT NULL CHECK (credits > 0),
  cadence text NOT NULL,
  period text,
  period_count integer,
  expiration_type text NOT NULL,
  expiration_duration integer,
  expiration_duration_unit text,
  priority integer,
  conversion_rate numeric,
  topup_conversion_rate numeric,
  start_date timestamptz,
  end_date timestamptz,
  metadata jsonb NOT NULL
);
CREATE INDEX credit_grants_by_age ON credit_grants (environment_id, created_at, id);
CREATE INDEX credit_grants_by_plan ON credit_grants (plan_id) WHERE plan_id IS NOT NULL;
CREATE INDEX credit_grants_by_subscription ON credit_grants (subscription_id)
  WHERE subscription_id IS NOT NULL;

-- When a grant next falls due for a subscription. Without `next_at` it never does again.
CREATE TABLE credit_grant_schedules (
  credit_grant_id text NOT NULL REFERENCES credit_grants,
  subscription_id text NOT NULL,
  environment_id text NOT NULL,
  customer_id text NOT NULL,
  -- When it first fell due. Later dates are counted from here.
  anchor timestamptz,
  next_at timestamptz,
  PRIMARY KEY (subscription_id, credit_grant_id)
);
CREATE INDEX credit_grant_schedules_by_customer ON credit_grant_schedules (customer_id)
  WHERE next_at IS NOT NULL;
CREATE INDEX credit_grant_schedules_due ON credit_grant_schedules (next_at)
  WHERE next_at IS NOT NULL;

CREATE TABLE credit_grant_applications (
  id text PRIMARY KEY,
  environment_id text NOT NULL,
  credit_grant_id text NOT NULL REFERENCES credit_grants,
  subscription_id text NOT NULL,
  application_status text NOT NULL,
  application_reason text NOT NULL,
  credits numeric NOT NULL,
  scheduled_for timestamptz NOT NULL,
  period_end timestamptz,
  wallet_transaction_id text REFERENCES wallet_transactions,
  created_at timestamptz NOT NULL,
  UNIQUE (credit_grant_id, subscription_id, scheduled_for)
);
