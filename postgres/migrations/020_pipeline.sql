-- How far each partition of the log is stored. This, and not the log's own commit, is the authority.
CREATE TABLE log_partitions (
  log_identity text NOT NULL,
  partition integer NOT NULL,
  -- Raised by each claim. A write under an older epoch changes nothing.
  epoch bigint NOT NULL,
  next_offset bigint NOT NULL DEFAULT 0,
  -- CRC-32 of the record before next_offset, which shows up a log that was restored or remade.
  last_checksum bigint,
  -- Every event that was acknowledged before this instant is stored.
  complete_as_of timestamptz NOT NULL DEFAULT 'epoch',
  -- When its owner last wrote here. Null once the owner has let go.
  owner_seen_at timestamptz,
  PRIMARY KEY (log_identity, partition)
);

-- A row and not a sequence, so that a number is never visible before its batch is.
CREATE TABLE batch_counter (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  last_number bigint NOT NULL
);
INSERT INTO batch_counter (last_number) VALUES (0);

-- Written before a batch's insert and deleted after it. It holds all that decides the batch's
-- rows, so that whoever finds it builds the same block under the same deduplication token.
CREATE TABLE pending_batches (
  number bigint PRIMARY KEY,
  log_identity text NOT NULL,
  partition integer NOT NULL,
  first_offset bigint NOT NULL,
  end_offset bigint NOT NULL,
  last_checksum bigint NOT NULL,
  rule_version integer NOT NULL,
  window_ms bigint NOT NULL,
  recorded_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE dead_letters (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  log_identity text NOT NULL,
  partition integer NOT NULL,
  log_offset bigint NOT NULL,
  -- Null when the record does not say.
  environment_id text,
  reason text NOT NULL,
  record bytea,
  created_at timestamptz NOT NULL,
  UNIQUE (log_identity, partition, log_offset)
);
