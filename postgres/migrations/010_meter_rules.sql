CREATE TABLE rule_book (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  version integer NOT NULL
);
INSERT INTO rule_book (version) VALUES (0);

CREATE TABLE meter_rules (
  number integer PRIMARY KEY,
  environment_id text NOT NULL,
  definition jsonb NOT NULL,
  retired_version integer
);
