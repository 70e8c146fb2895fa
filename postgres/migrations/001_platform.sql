CREATE TABLE environments (
  id text PRIMARY KEY,
  name text NOT NULL UNIQUE,
  created_at timestamptz NOT NULL
);
INSERT INTO environments (id, name, created_at) VALUES ('env_default', 'default', now());

CREATE TABLE api_keys (
  id text PRIMARY KEY,
  environment_id text NOT NULL REFERENCES environments,
  name text NOT NULL,
  scope text NOT NULL CHECK (scope IN ('ingest', 'read', 'admin')),
  -- SHA-256. A secret is 192 random bits, so a slow hash would add nothing.
  secret_hash text NOT NULL UNIQUE,
  secret_hint text NOT NULL,
  requests_per_second integer,
  created_at timestamptz NOT NULL,
  revoked_at timestamptz
);
CREATE INDEX api_keys_by_age ON api_keys (environment_id, created_at, id);

CREATE TABLE idempotent_requests (
  environment_id text NOT NULL,
  operation text NOT NULL,
  key text NOT NULL,
  fingerprint text NOT NULL,
  answer text,
  created_at timestamptz NOT NULL,
  PRIMARY KEY (environment_id, operation, key)
);
CREATE INDEX idempotent_requests_by_age ON idempotent_requests (created_at);

-- Names this installation's keys in a Redis that others may share.
CREATE TABLE installation (id uuid PRIMARY KEY);
INSERT INTO installation (id) VALUES (gen_random_uuid());
